import importlib
import re

import pytest
from support import FIXTURES, ROOT

import kswarm_env
from kswarm_env.moved import MOVED_NAMES

# Each may import only from those before it.
LAYERS = [
    "errors",
    "moved",
    "inputs",
    "machinery",
    "motions",
    "tracks",
    "scenario",
    "core",
    "policies",
    "evaluation",
    "shards",
]
LAYERS += ["benchmark", "rendering", "report", "views", "onboard"]


@pytest.mark.parametrize("layer", LAYERS[2:])
def test_no_import_runs_upwards(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    files = list((ROOT / "kswarm_env" / layer).rglob("*.py"))
    assert files
    for path in files:
        assert set(re.findall(r"(?:from|import) kswarm_env\.(\w+)", path.read_text())) <= set(allowed), path


def test_each_released_path_gives_the_module_itself():
    pytest.importorskip("stable_baselines3")
    for old in (FIXTURES / "released_modules.txt").read_text().split():
        module = importlib.import_module(old)
        assert module is importlib.import_module(module.__spec__.name), old


@pytest.mark.parametrize("old", MOVED_NAMES)
def test_a_name_that_left_its_module_is_still_found_there(old):
    module = importlib.import_module(f"kswarm_env.{old}")
    for name, new in MOVED_NAMES[old].items():
        assert getattr(module, name) is getattr(importlib.import_module(f"kswarm_env.{new}"), name)
    assert not hasattr(module, "never_there")


def test_an_old_path_is_an_attribute_too():
    assert kswarm_env.threads.get_threads is kswarm_env.get_threads
