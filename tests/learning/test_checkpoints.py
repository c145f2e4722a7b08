import json
import subprocess
import sys

import numpy as np
import pytest
from support import FIXTURES, metric

from kswarm_agents.files.checkpoints import load_policy, read_checkpoint, save_checkpoint
from kswarm_agents.pretrained import SHIPPED
from kswarm_env import KSwarmError
from kswarm_env.evaluation.flight import evaluate

FIXTURE = FIXTURES / "checkpoint_v1.npz"


def altered(path, **changes):
    with np.load(FIXTURE) as arrays:
        np.savez(path, **dict(arrays) | changes)
    return path


def test_the_first_format_opens_and_still_means_the_same():
    assert read_checkpoint(FIXTURE).about["settings"]["algorithm"] == "ppo"
    with np.load(FIXTURES / "checkpoint_v1_logits.npz") as pinned:
        np.testing.assert_allclose(load_policy(FIXTURE).logits(pinned["observations"]), pinned["logits"], atol=1e-4)


def test_a_checkpoint_survives_saving(tmp_path):
    before = read_checkpoint(FIXTURE)
    save_checkpoint(tmp_path / "copy.npz", before)
    np.testing.assert_equal(vars(read_checkpoint(tmp_path / "copy.npz")), vars(before))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 4}, "has format 4.*upgrade"),
        ({"format": "one"}, "not a kswarm checkpoint"),
        ({"about": "[1"}, "not a kswarm checkpoint"),
        ({"observation_layout": json.dumps({"version": 0})}, "another observation layout"),
        ({"weights/actor.weight": np.zeros((3, 3), np.float32)}, "names and shapes"),
        ({"weights/value_net.bias": np.array([np.nan])}, "value_net.bias .* not finite"),
        ({"weights/value_net.bias": np.array([{}], object)}, "damaged.*allow_pickle"),
    ],
)
def test_a_bad_checkpoint_is_refused(tmp_path, changes, message):
    with pytest.raises(KSwarmError, match=message):
        load_policy(altered(tmp_path / "bad.npz", **changes))


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_checkpoint_is_refused(tmp_path, share):
    whole = FIXTURE.read_bytes()
    (tmp_path / "cut.npz").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(KSwarmError, match="truncated"):
        load_policy(tmp_path / "cut.npz")


@pytest.mark.parametrize(("whole", "damaged"), [(b"), }", b"), ("), (b"'<f4'", b"',f4'")])
def test_damage_to_the_header_of_an_array_is_refused(tmp_path, whole, damaged):
    path = altered(tmp_path / "bad.npz")
    before, name, after = path.read_bytes().partition(b"trunk.weight")
    path.write_bytes(before + name + after.replace(whole, damaged, 1))
    with pytest.raises(KSwarmError, match="damaged"):
        load_policy(path)


def test_an_episode_is_not_taken_for_a_checkpoint():
    with pytest.raises(KSwarmError, match="not a kswarm checkpoint"):
        load_policy(FIXTURES / "episode_v1.npz")


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_policy_is_small_and_flies_well(name):
    assert SHIPPED[name].stat().st_size < 1_000_000
    # Cloning alone often stalls in 3-D; see the results in docs/results.md.
    for scenario, floor in (("clutter", 0.9), ("clutter3d", 0.7 if name == "bc" else 0.9)):
        assert metric(evaluate(scenario, name, range(32)), "success").mean() >= floor


def test_without_torch_checkpoints_fly_and_training_names_the_extra(tmp_path):
    script = f"""
import sys
sys.modules["torch"] = None
from kswarm_cli.main import main
from kswarm_env.evaluation.flight import evaluate
for policy in ("dagger-ppo", {str(FIXTURE)!r}):
    print(evaluate("clutter", policy, [0])[0].uavs.reached.any())
sys.exit(main(["train", "ppo", "--out", "run"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout.split()) == (1, ["True", "True"])
    assert 'pip install ".[train]"' in done.stderr.splitlines()[-1]
    assert not (tmp_path / "run").exists()
