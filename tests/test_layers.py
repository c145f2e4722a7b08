import graphlib
import importlib
import re

import pytest
from support import FIXTURES, ROOT

import kswarm_env
from kswarm_env.moved import MOVED

# Each may import only from those before it.
LAYERS = [
    "errors",
    "moved",
    "inputs",
    "machinery",
    "motions",
    "tracks",
    "maps",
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


def test_released_names_are_still_found():
    from kswarm_baselines.smpc.tracker import Tracker
    from kswarm_env.core.kinematics import advance, body_at
    from kswarm_env.core.lineage import Lineage

    from kswarm_env.core.blueprint import CONTACT_MEMORY, airframe_of
    from kswarm_env.core.worlds import DERIVED_SEEDS, Worlds

    worlds = Worlds("rooms", 1)
    assert (CONTACT_MEMORY, len(worlds.atlas.boxes)) == (1.0, 1)
    assert advance(body_at([0.0] * 6), 1, airframe_of(worlds.scenario)).position == pytest.approx((0.04, 0, 0))
    assert Lineage().following(worlds.seeds_from(0)) >= DERIVED_SEEDS
    assert Tracker(worlds.briefing, "static", 1.0, 1).forecasts.period == 0.2
    worlds.plan("clutter")
    worlds.reset(worlds.seeds_from(0))
    assert worlds.scenario.name == "clutter"
    assert not hasattr(kswarm_env.core.worlds, "never_there")


def test_every_moved_name_leads_somewhere():
    pytest.importorskip("stable_baselines3")
    for old in (old for old in MOVED if ":" in old):
        path, name = old.split(":")
        module = importlib.import_module(
            f"kswarm_{path}" if path.startswith(("agents", "base")) else f"kswarm_env.{path}"
        )
        assert getattr(module, name.split(".")[0]) is not None


def test_the_core_has_no_import_circle():
    modules = {
        path.relative_to(ROOT).with_suffix("").as_posix().replace("/", "."): path
        for path in (ROOT / "kswarm_env/core").rglob("*.py")
    }
    imports = {
        name: re.findall(r"from (kswarm_env\.core[\w.]*) import", path.read_text()) for name, path in modules.items()
    }
    graphlib.TopologicalSorter(imports).prepare()


def test_simd_and_cache_hints_stay_in_search_and_machinery():
    for folder in ("kswarm_env", "baselines", "agents"):
        for path in (ROOT / folder).rglob("*.py"):
            if not {"search", "machinery"} & set(path.parts[-2:]):
                assert not re.search(
                    r"import.*llvmlite|from kswarm_env.machinery\.(wide|processor)", path.read_text()
                ), path


def test_an_old_path_is_an_attribute_too():
    assert kswarm_env.threads.get_threads is kswarm_env.get_threads
