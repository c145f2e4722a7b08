"""Finds the files behind a scenario and a policy: to tell one run from another, and to send them to a cluster."""

import ast
import functools
import hashlib
import importlib.util
import os
import platform
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import kswarm_env
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import stamp
from kswarm_env.inputs.plugins import is_reference
from kswarm_env.policies.registry import registered_policies, split_policy
from kswarm_env.scenario import Scenario

_OWN_PACKAGES = ("kswarm_env", "kswarm_baselines", "kswarm_agents", "kswarm_cli")


class Sources(NamedTuple):
    """A user's own files."""

    modules: dict[str, Path]  # by their path below the folder that they are imported from
    data: list[str]  # checkpoints, track files and whatever settings name, spelt as they were given

    def files(self) -> list[Path]:
        """Return all of them, in a fixed order."""
        return [*(self.modules[name] for name in sorted(self.modules)), *map(Path, self.data)]


def find_sources(scenario: Scenario, policy: str, include: Sequence[str] = ()) -> Sources:
    """Return the modules that a pair names, those that they import from beside them, and the files that it names."""
    name, settings = split_policy(policy)
    texts = [] if name in registered_policies() else [name]
    texts += [value for value in settings.values() if isinstance(value, str)]
    return _sources_of([*texts, *_named_by(scenario)], include)


def scenario_digest(scenario: Scenario) -> str:
    """Hash a scenario's definition, with its track file and its obstacles' code, wherever they lie."""
    definition = scenario.model_dump_json(exclude={"description": True, "tracks": {"file"}})
    return hashlib.sha256((definition + digest(_sources_of(_named_by(scenario)).files())).encode()).hexdigest()[:16]


def _named_by(scenario: Scenario) -> list[str]:
    functions = [group.function for group in scenario.obstacles if isinstance(group.function, str)]
    return functions + ([scenario.tracks.file] if scenario.tracks else [])


def _sources_of(texts: list[str], include: Sequence[str] = ()) -> Sources:
    modules: dict[str, Path] = {}
    for reference in filter(is_reference, texts):
        _add_module(reference.partition(":")[0], [os.getcwd(), *sys.path], modules)
    return Sources(modules, [*filter(os.path.isfile, texts), *_included(include)])


class Fingerprint:
    """A hash of the code and the files that decide what a policy does in a scenario, wherever they lie."""

    def __init__(self, scenario: Scenario, policy: str, include: Sequence[str] = ()) -> None:
        files = find_sources(scenario, policy, include).files()
        self._seen = {path: (stamp(path), digest([path])) for path in files}
        contents = "".join(self._seen[path][1] for path in files)
        self.text = hashlib.sha256((installed_code(policy) + contents).encode()).hexdigest()[:16]

    def changed_file(self) -> Path | None:
        """Return a file that no longer holds what was hashed. Only those that were written to are read again."""
        for path, (before, content) in self._seen.items():
            if (now := stamp(path)) != before:
                if now is None or digest([path]) != content:
                    return path
                self._seen[path] = now, content
        return None


def installed_code(policy: str) -> str:
    """Hash the simulator, and the package of a registered policy."""
    home = Path(kswarm_env.__file__).parent
    folders = [home / name for name in ("machinery", "motions", "tracks", "core", "policies", "evaluation")]
    point = registered_policies().get(split_policy(policy)[0])
    package = importlib.util.find_spec(point.module.partition(".")[0]) if point else None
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
        if not files or parts[0] in _OWN_PACKAGES:
            continue
        if root.name in ("site-packages", "dist-packages"):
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
