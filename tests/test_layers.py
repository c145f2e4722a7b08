import importlib
import re

import pytest
from support import ROOT

import kswarm_env
from kswarm_env.moved import MOVED

# Each may import only from those before it.
LAYERS = ["errors", "inputs", "machinery", "motions", "tracks", "scenario", "core", "policies", "evaluation", "shards"]
LAYERS += ["benchmark", "rendering", "report", "views", "onboard"]


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_no_import_runs_upwards(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    files = list((ROOT / "kswarm_env" / layer).rglob("*.py"))
    assert files
    for path in files:
        assert set(re.findall(r"(?:from|import) kswarm_env\.(\w+)", path.read_text())) <= set(allowed), path


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_moved_module_itself(old):
    module = importlib.import_module(f"kswarm_env.{old}")
    assert module is importlib.import_module(f"kswarm_env.{MOVED[old]}")
    assert module.__spec__.name == f"kswarm_env.{MOVED[old]}"


def test_an_old_path_is_an_attribute_too():
    assert kswarm_env.threads.get_threads is kswarm_env.get_threads
