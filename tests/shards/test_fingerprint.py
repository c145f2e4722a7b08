"""A fingerprint changes with all the code that a flight may run, and not with line ends."""

import hashlib
import importlib
import importlib.util
import shutil
import sys
from importlib.metadata import EntryPoint
from pathlib import Path
from types import SimpleNamespace

import pytest

from kswarm_env import load_scenario
from kswarm_env.inputs.plugins import registered
from kswarm_env.shards import sources
from kswarm_env.shards.fingerprint import Fingerprint
from kswarm_env.shards.loaded import OWN_PACKAGES
from kswarm_env.shards.sources import digest, scenario_digest

pytestmark = pytest.mark.usefixtures("user_folder")
ACT = "def act(rows): ...\n"
BUILT = "from kswarm_env import Policy\nclass act(Policy):\n    def __init__(self, briefing):\n        self.observe = "


def fingerprint(policy, scenario="swap", include=()):
    """Return what a new process would find."""
    sources._code_digest.cache_clear()
    return Fingerprint(load_scenario(scenario), policy, include, imported=()).text


def edit(path):
    path.write_bytes(path.read_bytes() + b"\n# edited\n")


def to_crlf(paths):
    for path in paths:
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """A copy of kswarm, which is hashed in place of the one that runs."""
    home, find = tmp_path / "clone", importlib.util.find_spec
    for name in OWN_PACKAGES:
        shutil.copytree(Path(find(name).origin).parent, home / name, ignore=shutil.ignore_patterns("__pycache__"))
    copies = {name: SimpleNamespace(origin=name, submodule_search_locations=[home / name]) for name in OWN_PACKAGES}
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *more: copies.get(name) or find(name, *more))
    return home


@pytest.mark.parametrize("policy", ["ppo-v2", "shield", "own_pilots:steer"])
def test_every_part_of_kswarm_counts_unless_it_only_shows_results(policy, clone):
    one_in_each_folder = {path.parent: path for path in clone.rglob("*") if path.suffix in (".py", ".npz")}
    before, ignored = fingerprint(policy), set()
    for folder, path in one_in_each_folder.items():
        content = path.read_bytes()
        edit(path)
        if fingerprint(policy) == before:
            ignored.add(folder.name)
        path.write_bytes(content)
    assert ignored == {"kswarm_cli", "rendering", "report"}


def test_line_ends_do_not_count(clone):
    Path("notes.txt").write_bytes(b"1\n2\n")
    before = fingerprint("own_pilots:steer", include=["notes.txt"])
    to_crlf([*Path().rglob("*.py"), Path("notes.txt")])
    assert fingerprint("own_pilots:steer", include=["notes.txt"]) == before


def test_a_scenario_s_line_ends_count_only_as_they_were_stored():
    scenario, module = load_scenario("swap", extra_rewards=["paying:term"]), Path("paying.py")
    module.write_bytes(b"PAY = 1\n")
    before = scenario_digest(scenario)
    assert scenario_digest(scenario, exact=True) == before
    to_crlf([module])
    assert scenario_digest(scenario) == before != scenario_digest(scenario, exact=True)


def test_a_binary_file_is_hashed_as_it_is():
    Path("weights").write_bytes(content := b"\0\r\n")
    assert digest([Path("weights")]) == hashlib.sha256(hashlib.sha256(content).digest()).hexdigest()[:16]


@pytest.mark.parametrize("folder", [".", "elsewhere", "site-packages"])
@pytest.mark.parametrize(
    ("policy", "code"),
    [
        ("far:act", ""),
        ("near:act", "from far import GAIN\n" + ACT),
        ("near:act", BUILT + "['far:act,size=2']"),
        ("near:act", BUILT + "['forecast,predictor=far:act']"),
        ("near:act", BUILT + "['plugged']"),
        ('near:act,blocks=["far:act"]', ACT),
        ("weights.far", ""),
    ],
)
def test_a_user_s_code_counts_wherever_it_lies_and_however_it_is_named(policy, code, folder, monkeypatch, request):
    request.addfinalizer(lambda: [sys.modules.pop(name, None) for name in ("near", "far")])
    Path(folder).mkdir(exist_ok=True)
    far = Path(folder, "far.py")
    for path, text in {far: "GAIN = 1\n" + ACT, Path("near.py"): code, Path("weights.far"): ""}.items():
        path.write_text(text)
    monkeypatch.syspath_prepend(far.parent.absolute())
    for group, name in (("kswarm.blocks", "plugged"), ("kswarm.checkpoints", "far")):
        monkeypatch.setitem(registered(group), name, EntryPoint(name, "far:act", group))
    before = fingerprint(policy)
    edit(Path("own_helper.py"))
    assert fingerprint(policy) == before
    edit(far)
    assert fingerprint(policy) != before
