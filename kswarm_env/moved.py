"""Keeps the module paths of earlier releases importing. Each gives the very module that is at the new path."""

import functools
import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {  # below kswarm_env, unless a name begins with its package
    "kswarm_agents.foresight": "kswarm_baselines.primitives.risks",
    "kswarm_agents.manoeuvres": "kswarm_baselines.primitives.rollout",
    "kswarm_agents.symmetry": "kswarm_baselines.primitives.symmetry",
    "arrays": "machinery.arrays",
    "core.actions": "core.vehicles.actions",
    "core.collisions": "core.scoring.collisions",
    "core.contacts": "core.perception.contacts",
    "core.flying": "core.vehicles.flying",
    "core.grid": "core.search.grid",
    "core.kinematics": "core.vehicles.kinematics",
    "core.lanes": "machinery.lanes",
    "core.motions": "motions",
    "core.motions.base": "motions.base",
    "core.motions.butterfly": "motions.butterfly",
    "core.motions.circle": "motions.circle",
    "core.motions.figure_eight": "motions.figure_eight",
    "core.motions.line": "motions.line",
    "core.motions.registry": "motions.registry",
    "core.motions.static": "motions.static",
    "core.nearby": "core.search.nearby",
    "core.nearest": "core.perception.nearest",
    "core.observation": "core.observing.standard",
    "core.obstacles": "core.scene.obstacles",
    "core.placement": "core.scene.placement",
    "core.recordings": "core.scene.recordings",
    "core.reward": "core.scoring.reward",
    "core.sensing": "core.perception.sensing",
    "core.streams": "machinery.streams",
    "core.trigonometry": "machinery.trigonometry",
    "core.vectors": "machinery.vectors",
    "files": "inputs.files",
    "jit": "machinery.jit",
    "limits": "inputs.limits",
    "plugins": "inputs.plugins",
    "policies.view": "core.perception.view",
    "processor": "machinery.processor",
    "report.run_folder": "evaluation.run_folder",
    "settings": "inputs.settings",
    "sharing": "machinery.sharing",
    "threads": "machinery.threads",
    "tracks.motive": "tracks.mocap.motive",
}
MOVED_NAMES = {  # that left a module which is still there
    "core.blueprint": {
        "airframe_of": "core.vehicles.airframes",
        "CONTACT_MEMORY": "core.rules",
        "GRID_FROM": "core.rules",
    },
    "core.perception.sensing": {"find_cluster": "core.perception.link"},
    "scenario.schema": dict.fromkeys(("Point", "Span", "PositiveSpan"), "scenario.values"),
    "shards.sources": {"Fingerprint": "shards.fingerprint"},
}
_PREFIX = "kswarm_env."


def _in_full(name: str) -> str:
    return name if name.startswith("kswarm_") else _PREFIX + name


_NEW_PATHS = {_in_full(old): _in_full(new) for old, new in MOVED.items()}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in _NEW_PATHS else None

    def exec_module(self, module: ModuleType) -> None:
        # An import returns what `sys.modules` holds once the module has run.
        sys.modules[module.__name__] = importlib.import_module(_NEW_PATHS[module.__name__])


def find_moved_name(module: str, name: str) -> Any:
    """Serve as the `__getattr__` of a module in `MOVED_NAMES`."""
    home = MOVED_NAMES[module.removeprefix(_PREFIX)].get(name)
    if home is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_PREFIX + home), name)


def keep_old_paths() -> None:
    """Make them importable, and attributes of their packages where the module is loaded, as an import leaves them."""
    sys.meta_path.insert(0, _OldPaths())
    for module in {_PREFIX + name for name in MOVED_NAMES} & sys.modules.keys():  # one loaded later does this itself
        vars(sys.modules[module])["__getattr__"] = functools.partial(find_moved_name, module)
    for old, new in _NEW_PATHS.items():
        if new in sys.modules:
            importlib.import_module(old)
