"""Finds the files behind a scenario and a policy: to tell one run from another, and to send them to a cluster."""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import os
import platform
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import kswarm_env
from kswarm_env.core.observing.layout import Layout
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.plugins import import_attribute, is_reference, registered
from kswarm_env.inputs.settings import parse_spec
from kswarm_env.moved import find_moved_name
from kswarm_env.policies.registry import read_checkpoint_policy
from kswarm_env.scenario import Scenario
from kswarm_env.shards.loaded import INSTALL_FOLDERS, OWN_PACKAGES, LoadedCode

_GROUPS = ("kswarm.policies", "kswarm.blocks")

__getattr__ = functools.partial(find_moved_name, __name__)


class Sources(NamedTuple):
    """A user's own files and code."""

    modules: dict[str, Path]  # by their path below the folder that they are imported from
    data: list[str]  # checkpoints, track files and whatever settings name, spelt as they were given
    references: list[str]  # each `module:attr`
    code: list[Any]  # what those name, what other packages have registered, and functions that were given themselves
    packages: list[str]  # those of the policies and blocks that have names

    def files(self) -> list[Path]:
        """Return the modules and then the data, in a fixed order."""
        return [*(self.modules[name] for name in sorted(self.modules)), *map(Path, self.data)]

    def module_names(self) -> set[str]:
        """Return the modules as `sys.modules` has them, with those that no file was found for."""
        named = {reference.partition(":")[0] for reference in self.references}
        return named | {file.removesuffix(".py").removesuffix("/__init__").replace("/", ".") for file in self.modules}


def find_sources(scenario: Scenario, policy: str, include: Sequence[str] = ()) -> Sources:
    """Return the code that a pair names, the modules that it imports from beside it, and the files that it names."""
    found = Sources({}, [], [], [], [])
    for named in (policy, *_code_of(scenario)):
        _add(named, found)
    if scenario.tracks and os.path.isfile(scenario.tracks.file):
        found.data.append(scenario.tracks.file)
    found.data.extend(_included(include))
    for name in sorted(found.module_names() | LoadedCode(found.code).modules):
        _add_module(name, [os.getcwd(), *sys.path], found.modules)
    return found


def scenario_digest(scenario: Scenario) -> str:
    """Hash a scenario's definition, with its track file and the files of the code that it names, wherever they lie."""
    definition = scenario.model_dump_json(exclude={"description": True, "tracks": {"file"}})
    texts = [code for code in _code_of(scenario) if isinstance(code, str)]
    found = Sources({}, [scenario.tracks.file] if scenario.tracks else [], [], [], [])
    for reference in filter(is_reference, (parse_spec(text)[0] for text in texts)):
        _add_module(reference.partition(":")[0], [os.getcwd(), *sys.path], found.modules)
    return hashlib.sha256((definition + digest(filter(os.path.isfile, found.files()))).encode()).hexdigest()[:16]


def _code_of(scenario: Scenario) -> list[Any]:
    functions = [group.function for group in scenario.obstacles if group.function is not None]
    return [*functions, *scenario.observe, *scenario.extra_rewards]


def _add(named: Any, found: Sources) -> None:
    """Add a policy, a block or a setting's value, then what its own settings name and the blocks that it asks for."""
    if not isinstance(named, str):
        found.code.append(named)
        return
    settings: dict[str, Any] = {}
    loaded = None
    with contextlib.suppress(KSwarmError, SystemExit):  # flying it will say what is wrong
        name, settings = (named, {}) if os.path.isfile(named) else parse_spec(named)
        loaded = _load(name, found)
    blocks = getattr(loaded, "observe", None)
    blocks = blocks.blocks if isinstance(blocks, Layout) else [blocks] if isinstance(blocks, str) else blocks
    for inner in (*settings.values(), *(blocks if isinstance(blocks, list | tuple) else ())):
        if isinstance(inner, str) or callable(inner):
            _add(inner, found)


def _load(name: str, found: Sources) -> Any:
    """Note what a name stands for, and return that."""
    for point in (registered(group)[name] for group in _GROUPS if name in registered(group)):
        found.packages.append(point.module.partition(".")[0])
        if found.packages[-1] in OWN_PACKAGES:
            return None
        found.code.append(import_attribute(f"{point.module}:{point.attr}"))
        return found.code[-1]
    if os.path.isfile(name):
        found.data.append(name)
        return read_checkpoint_policy(name)
    if not is_reference(name):
        return None
    found.references.append(name)
    found.code.append(import_attribute(name))
    return found.code[-1]


def installed_code(packages: Sequence[str]) -> str:
    """Hash the simulator, and some installed packages."""
    home = Path(kswarm_env.__file__).parent
    folders = [home / name for name in ("machinery", "motions", "tracks", "core", "policies", "evaluation")]
    for package in map(importlib.util.find_spec, dict.fromkeys(packages)):
        if package and package.origin:
            folders += map(Path, package.submodule_search_locations or [package.origin])
    return "".join(map(_code_digest, folders))


def digest(files: Iterable[Path]) -> str:
    """Hash the contents of files."""
    whole = hashlib.sha256()
    for path in files:
        with path.open("rb") as stream:
            whole.update(hashlib.file_digest(stream, "sha256").digest())
    return whole.hexdigest()[:16]


def versions() -> dict[str, str]:
    """Return the versions of what the numbers depend on."""
    packages = ("kswarm", "numpy", "numba", "scipy")
    return {name: version(name) for name in packages} | {"python": platform.python_version()}


@functools.cache
def _code_digest(place: Path) -> str:
    return digest(sorted(path for path in (place, *place.rglob("*")) if path.suffix in (".py", ".npz")))


def _included(paths: Sequence[str]) -> Iterator[str]:
    for path in map(Path, paths):
        if not path.exists() or path.is_absolute() or ".." in path.parts:
            raise KSwarmError(f"--include {path}: there is no such file or folder below the working directory")
        files = sorted([path, *path.rglob("*")])
        yield from (str(file) for file in files if file.is_file() and "__pycache__" not in file.parts)


def _add_module(name: str, roots: list[str], found: dict[str, Path]) -> None:
    """Add a module, the packages above it, and all that they import from the same root."""
    parts = name.split(".")
    for root in map(Path, roots):
        stems = ["/".join(parts[: depth + 1]) for depth in range(len(parts))]
        files = [file for stem in stems for file in (f"{stem}/__init__.py", f"{stem}.py") if (root / file).is_file()]
        if not files or parts[0] in (*OWN_PACKAGES, "__main__"):
            continue
        if root.name in INSTALL_FOLDERS:
            return  # installed here, so expected to be installed on a cluster too
        for file in files:
            if file not in found:
                found[file] = root / file
                for imported in _imports(root, file):
                    _add_module(imported, [str(root)], found)
        return


def _imports(root: Path, file: str) -> Iterator[str]:
    try:
        tree = ast.parse((root / file).read_bytes())
    except (SyntaxError, ValueError):
        return  # importing it will say so
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = file.split("/")[: -node.level] if node.level else []
            yield from (".".join(filter(None, [*package, node.module, alias.name])) for alias in node.names)
