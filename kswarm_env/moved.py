"""Keeps the names of earlier releases working. An old module's path gives the very module that is at the new one."""

import functools
import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Paths are below kswarm_env, or else begin with `agents` or `baselines`.
MOVED = {
    "agents.archives": "agents.files.archives",
    "agents.checkpoints": "agents.files.checkpoints",
    "agents.features": "agents.inference.features",
    "agents.foresight": "baselines.primitives.risks",
    "agents.forward": "agents.inference.forward",
    "agents.manoeuvres": "baselines.primitives.rollout",
    "agents.masks": "agents.inference.masks",
    "agents.mlp_files": "agents.files.mlp",
    "agents.perceptron": "agents.inference.perceptron",
    "agents.sb3_traces": "agents.files.sb3_traces",
    "agents.sb3_zip": "agents.files.sb3_zip",
    "agents.symmetry": "baselines.primitives.symmetry",
    "agents.training.truth": "agents.training.privileged",
    "arrays": "machinery.arrays",
    "baselines.modes": "baselines.planning.modes",
    "baselines.predictors.learned.products": "machinery.products",
    "baselines.route": "baselines.planning.route",
    "baselines.shield.escapes": "baselines.shield.backups",
    "baselines.shield.judge": "baselines.shield.safety_filter",
    "baselines.smpc.attention": "baselines.planning.refresh",
    "baselines.smpc.distributed": "baselines.planning.distributed",
    "baselines.smpc.horizon": "baselines.planning.horizon",
    "baselines.smpc.jams": "baselines.smpc.deadlock",
    "baselines.smpc.polytope": "baselines.planning.polytope",
    "baselines.smpc.risk": "baselines.planning.cost",
    "baselines.smpc.settings": "baselines.planning.settings",
    "baselines.smpc.surroundings": "baselines.planning.surroundings",
    "baselines.smpc.team": "baselines.planning.team",
    "baselines.smpc.thrift": "baselines.smpc.replanning",
    "baselines.smpc.tracker": "baselines.planning.forecasts",
    "baselines.time_to_go": "baselines.planning.time_to_go",
    "core.actions": "core.vehicles.actions",
    "core.collisions": "core.scoring.collisions",
    "core.contacts": "core.perception.tracking",
    "core.flying": "core.vehicles.flying",
    "core.grid": "core.search.grid",
    "core.kinematics": "core.vehicles.kinematics",
    "core.lanes": "machinery.vectors",
    "core.lineage": "core.seeds",
    "core.motions": "motions",
    "core.motions.base": "motions.base",
    "core.motions.butterfly": "motions.butterfly",
    "core.motions.circle": "motions.circle",
    "core.motions.figure_eight": "motions.figure_eight",
    "core.motions.line": "motions.line",
    "core.motions.registry": "motions.registry",
    "core.motions.static": "motions.static",
    "core.nearby": "core.search.nearby",
    "core.nearest": "core.search.ranking",
    "core.observation": "core.observing.standard",
    "core.obstacles": "core.scene.obstacles",
    "core.perception.contacts": "core.perception.tracking",
    "core.perception.nearest": "core.search.ranking",
    "core.perception.spotting": "core.perception.sight",
    "core.placement": "core.scene.placement",
    "core.recordings": "core.scene.recordings",
    "core.reward": "core.scoring.reward",
    "core.search.pairs": "core.search.nearby",
    "core.sensing": "core.perception.sensing",
    "core.streams": "machinery.streams",
    "core.trigonometry": "machinery.trigonometry",
    "core.vectors": "machinery.vectors",
    "core.walls.atlas": "core.walls.wall_map",
    "core.walls.guide": "core.walls.shortest_path",
    "core.walls.meeting": "core.scoring.collisions",
    "core.warming": "machinery.processor",
    "files": "inputs.files",
    "jit": "machinery.jit",
    "limits": "inputs.limits",
    "machinery.lanes": "machinery.vectors",
    "machinery.plain": "machinery.vectors",
    "machinery.stagehand": "machinery.compile_worker",
    "plugins": "inputs.plugins",
    "policies.view": "core.perception.view",
    "processor": "machinery.processor",
    "report.run_folder": "evaluation.run_folder",
    "settings": "inputs.settings",
    "shards.parcels": "shards.serialisation",
    "sharing": "machinery.sharing",
    "threads": "machinery.threads",
    "tracks.mingling": "tracks.missing_ids",
    "tracks.motive": "tracks.mocap.motive",
    # Names, under their module's present path. A new name without a path is in the same module or class.
    # An attribute with a path is that of what the function there makes of its owner.
    "agents.training.privileged:TRUTH_FEATURES": "PRIVILEGED_FEATURES",
    "agents.training.privileged:truth_of": "privileged_state",
    "baselines.planning.cost:Caution": "CostParameters",
    "baselines.planning.distributed:DistributedMPC.tracker": "forecaster",
    "baselines.planning.forecasts:Tracker": "TrackForecaster",
    "baselines.planning.refresh:Attention": "RefreshSchedule",
    "baselines.planning.surroundings:Surroundings.contact": "touching",
    "baselines.planning.surroundings:survey": "gather_surroundings",
    "baselines.planning.team:Outlook": "Assumptions",
    "baselines.primitives.risks:FORESIGHT_FEATURES": "RISK_FEATURES",
    "baselines.primitives.risks:write_foresight": "write_risks",
    "baselines.shield.backups:Escapes": "Backups",
    "baselines.shield.backups:Lookout": "FilterParameters",
    "baselines.shield.backups:empty_escapes": "empty_backups",
    "baselines.shield.policy:Shield.judge": "filter",
    "baselines.shield.safety_filter:Judge": "SafetyFilter",
    "baselines.smpc.deadlock:DeadlockDetector.held_up": "deadlocked",
    "baselines.smpc.deadlock:Headway": "DeadlockDetector",
    "baselines.smpc.replanning:Thrift": "Trigger",
    "core.blueprint:Blueprint.allocate_atlas": "allocate_wall_map",
    "core.blueprint:CONTACT_MEMORY": "core.rules:TRACK_MEMORY",
    "core.blueprint:GRID_FROM": "core.rules:GRID_FROM",
    "core.blueprint:airframe_of": "core.vehicles.airframes:airframe_of",
    "core.perception.view:Briefing": "core.briefing:Briefing",
    "core.perception.tracking:filter_rules": "retired:filter_rules",
    "core.rules:CONTACT_MEMORY": "TRACK_MEMORY",
    "core.search.grid:rank": "core.search.ranking:rank",
    "core.seeds:Lineage": "SeedSequence",
    "core.state:NEWS": "BELIEF",
    "core.scoring.reward:end_if_over": "core.tasks.arrival:end_if_over",
    "core.step:all_valid": "core.vehicles.actions:all_valid",
    "core.vehicles.kinematics:Axes": "core.vehicles.frames:Axes",
    "core.vehicles.kinematics:body_at": "core.vehicles.body:body_at",
    "core.vehicles.kinematics:euler_rates": "retired:euler_rates",
    "core.vehicles.kinematics:in_body_frame": "core.vehicles.frames:in_body_frame",
    "core.vehicles.kinematics:load_axes": "core.vehicles.frames:load_axes",
    "core.vehicles.kinematics:store_axes": "core.vehicles.frames:store_axes",
    "core.vehicles.kinematics:turned": "retired:turned",
    "core.walls.shortest_path:find_way": "find_path",
    "core.walls.shortest_path:find_ways": "find_paths",
    "core.walls.wall_map:Atlas": "WallMap",
    "core.walls.wall_map:chart_of": "map_of",
    "core.worlds:DERIVED_SEEDS": "core.seeds:DERIVED_SEEDS",
    "core.worlds:Worlds.make_way": "views.curriculum:switching",
    "core.worlds:Worlds.plan": "views.curriculum:switching",
    "core.worlds:Worlds.upcoming": "views.curriculum:switching",
    "core.worlds:Worlds.atlas": "wall_map",
    "machinery.vectors:Lanes": "Vector",
    "machinery.vectors:lanes": "retired:lanes",
    "onboard.radio:Inbox.news": "states",
    "scenario.schema:Point": "scenario.values:Point",
    "scenario.schema:PositiveSpan": "scenario.values:PositiveSpan",
    "scenario.schema:Span": "scenario.values:Span",
    "shards.sources:Fingerprint": "shards.fingerprint:Fingerprint",
    "tracks.missing_ids:check_not_mingled": "check_not_interleaved",
}


def _in_full(path: str) -> str:
    return f"kswarm_{path}" if path.startswith(("agents.", "baselines.")) else f"kswarm_env.{path}"


_MODULES = {_in_full(old): _in_full(new) for old, new in MOVED.items() if ":" not in old}
_NAMES: dict[str, dict[str, str]] = {}
for _old in (old for old in MOVED if ":" in old):
    _NAMES.setdefault(_in_full(_old.split(":")[0]), {})[_old.split(":")[1]] = MOVED[_old]


def _find(module: ModuleType, name: str) -> Any:
    if name not in _NAMES[module.__name__]:
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
    home, _, new = _NAMES[module.__name__][name].rpartition(":")
    return getattr(importlib.import_module(_in_full(home)) if home else module, new)


def _find_attribute(module: ModuleType, old: str, owner: Any) -> Any:
    new = _NAMES[module.__name__][old]
    return getattr(_find(module, old)(owner), old.split(".")[1]) if ":" in new else getattr(owner, new)


def _keep_old_names(module: ModuleType) -> None:
    vars(module)["__getattr__"] = functools.partial(_find, module)
    for old in _NAMES[module.__name__]:
        owner, _, attribute = old.partition(".")
        if attribute:
            setattr(getattr(module, owner), attribute, property(functools.partial(_find_attribute, module, old)))


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _keep_old_names(module)


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname in _NAMES and (spec := PathFinder.find_spec(fullname, path)) and spec.origin:
            spec.loader = _WithOldNames(fullname, spec.origin)
            return spec
        return ModuleSpec(fullname, self) if fullname in _MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        # An import returns what `sys.modules` holds once the module has run.
        sys.modules[module.__name__] = importlib.import_module(_MODULES[module.__name__])


def keep_old_paths() -> None:
    """Make them importable, and attributes of their packages where the module is loaded, as an import leaves them."""
    sys.meta_path.insert(0, _OldPaths())
    for name in _NAMES.keys() & sys.modules.keys():
        _keep_old_names(sys.modules[name])
    for old, new in _MODULES.items():
        if new in sys.modules:
            importlib.import_module(old)
