"""Finds the files behind a scenario and a policy: to tell one run from another, and to send them to a cluster."""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import os
import platform
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import EntryPoint, version
from pathlib import Path
from typing import Any, NamedTuple

from kswarm_env.core.observing.layout import Layout
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.plugins import import_attribute, is_reference, registered
from kswarm_env.inputs.settings import parse_spec
from kswarm_env.maps.source import PATH_KEYS
from kswarm_env.policies.registry import read_checkpoint_policy, split_policy
from kswarm_env.scenario import Scenario
from kswarm_env.shards.loaded import INSTALL_FOLDERS, OWN_PACKAGES, LoadedCode

_GROUPS = ("kswarm.policies", "kswarm.blocks")
_NEVER_FLOWN = ("kswarm_cli/", "kswarm_env/rendering/", "kswarm_env/report/")  # these only show results
_TEXT_TEST_BYTES = 8000  # as for git, a file is text if it has no zero byte among these


class Sources(NamedTuple):
    """A user's own files and code."""

    modules: dict[str, Path]  # by their path below the folder that they are imported from
    data: list[str]  # checkpoints, track files and whatever settings name, spelt as they were given
    references: list[str]  # each `module:attr`
    code: list[Any]  # what those name, what other packages have registered, and functions that were given themselves
    packages: list[str]  # those that have registered the policies, blocks and checkpoint readers
    libraries: tuple[str, ...] = ()  # the installed packages that are named, or that the modules import

    def files(self) -> list[Path]:
        """Return the modules and then the data, in a fixed order."""
        return [*(self.modules[name] for name in sorted(self.modules)), *map(Path, self.data)]

    def module_names(self) -> set[str]:
        """Return the modules as `sys.modules` has them, with those that no file was found for."""
        named = {reference.partition(":")[0] for reference in self.references}
        return named | {file.removesuffix(".py").removesuffix("/__init__").replace("/", ".") for file in self.modules}


def find_sources(scenario: Scenario, policy: str, include: Sequence[str] = ()) -> Sources:
    """Return the code that a pair names, the modules that it imports or names in turn, and the files that it names."""
    found = Sources({}, [], [], [], [])
    for named in (policy, *_code_of(scenario)):
        _add(named, found)
    found.data.extend(filter(os.path.isfile, scenario.files()))
    found.data.extend(_included(include))
    wanted = sorted(found.module_names() | LoadedCode(found.code).modules)
    for name in wanted:
        known = len(found.modules)
        _add_module(name, [os.getcwd(), *sys.path], found.modules)
        for file, path in list(found.modules.items())[known:]:
            wanted += sorted({*_imports(path, file), *_named_in_strings(path)}.difference(wanted))
    users = {name.partition(".")[0] for name in found._replace(references=[]).module_names()}
    libraries = {name.partition(".")[0] for name in wanted} - {*users, *sys.stdlib_module_names, "__main__", ""}
    return found._replace(libraries=tuple(sorted(libraries)))


def scenario_digest(scenario: Scenario, exact: bool = False) -> str:
    """Hash a scenario's definition, with its data files and the files of the code that it names, wherever they lie.

    With `exact`, line ends count, as they did in what version 0.2 stored.
    """
    definition = scenario.model_dump_json(exclude={"description": True, "tracks": {"file"}, "map": {*PATH_KEYS}})
    texts = [code for code in _code_of(scenario) if isinstance(code, str)]
    found = Sources({}, scenario.files(), [], [], [])
    for reference in filter(is_reference, (parse_spec(text)[0] for text in texts)):
        _add_module(reference.partition(":")[0], [os.getcwd(), *sys.path], found.modules)
    contents = digest(filter(os.path.isfile, found.files()), exact)
    return hashlib.sha256((definition + contents).encode()).hexdigest()[:16]


def _code_of(scenario: Scenario) -> list[Any]:
    functions = [group.function for group in scenario.obstacles if group.function is not None]
    return [*functions, *scenario.observe, *scenario.extra_rewards]


def _add(named: Any, found: Sources) -> None:
    """Add a policy, a block or a setting's value, then what its own settings name and the blocks that it asks for."""
    if isinstance(named, Layout | list | tuple):
        for each in named.blocks if isinstance(named, Layout) else named:
            _add(each, found)
    elif callable(named):
        found.code.append(named)
    if not isinstance(named, str):
        return
    settings: dict[str, Any] = {}
    loaded = None
    with contextlib.suppress(KSwarmError, SystemExit):  # flying it will say what is wrong
        name, settings = split_policy(named)
        loaded = _load(name, found)
    _add([*settings.values(), getattr(loaded, "observe", None)], found)


def _load(name: str, found: Sources) -> Any:
    """Note what a name stands for, and return that."""
    if points := _registered_as(name):
        found.packages.extend(map(_package, points))
        foreign = [each for each in points if _package(each) not in OWN_PACKAGES]
        others = [import_attribute(f"{each.module}:{each.attr}") for each in foreign]
        found.code.extend(others)
        return others[0] if others else None
    if os.path.isfile(name):
        found.data.append(name)
        if reader := registered("kswarm.checkpoints").get(Path(name).suffix[1:].lower()):
            found.packages.append(_package(reader))
        return read_checkpoint_policy(name)
    if not is_reference(name):
        return None
    found.references.append(name)
    found.code.append(import_attribute(name))
    return found.code[-1]


def _registered_as(name: str) -> list[EntryPoint]:
    return [registered(group)[name] for group in _GROUPS if name in registered(group)]


def _package(point: EntryPoint) -> str:
    return point.module.partition(".")[0]


def installed_code(packages: Sequence[str]) -> str:
    """Hash kswarm and some other installed packages.

    All of kswarm counts for every policy, since any may build another policy, a block or a predictor by its name.
    """
    return "".join(map(_package_digest, dict.fromkeys([*OWN_PACKAGES, *packages])))


def digest(files: Iterable[Path], exact: bool = False) -> str:
    """Hash the contents of files. Unless `exact`, a text's line ends do not count: git changes them on Windows."""
    whole = hashlib.sha256()
    for path in files:
        with path.open("rb") as stream:
            binary = exact or b"\0" in stream.read(_TEXT_TEST_BYTES)
            stream.seek(0)
            whole.update(hashlib.file_digest(stream, "sha256").digest() if binary else _text_digest(path))
    return whole.hexdigest()[:16]


def _text_digest(path: Path) -> bytes:
    hashed = hashlib.sha256()
    with path.open(encoding="latin-1") as text:  # this keeps every byte, but for line ends, which become LF
        while piece := text.read(2**20):
            hashed.update(piece.encode("latin-1"))
    return hashed.digest()


def versions() -> dict[str, str]:
    """Return the versions of what the numbers depend on."""
    packages = ("kswarm", "numpy", "numba", "scipy")
    return {name: version(name) for name in packages} | {"python": platform.python_version()}


def _package_digest(name: str) -> str:
    try:
        package = importlib.util.find_spec(name)
    except (ImportError, ValueError):  # a module that was made at run time
        return ""
    places = package.submodule_search_locations or [package.origin] if package and package.origin else []
    return "".join(_code_digest(Path(place)) for place in places)


@functools.cache
def _code_digest(place: Path) -> str:
    files = (path for path in _files_in(place) if path.suffix in (".py", ".npz"))
    return digest(path for path in files if not path.relative_to(place.parent).as_posix().startswith(_NEVER_FLOWN))


def _files_in(place: Path) -> list[Path]:
    """Return a file, or those below a folder, in one order on all systems: Windows sorts paths without their case."""
    files = (path for path in (place, *place.rglob("*")) if "__pycache__" not in path.parts and path.is_file())
    return sorted(files, key=lambda path: path.parts)


def _included(paths: Sequence[str]) -> Iterator[str]:
    for path in map(Path, paths):
        if not path.exists() or path.anchor or ".." in path.parts:
            raise KSwarmError(f"--include {path}: there is no such file or folder below the working directory")
        yield from map(Path.as_posix, _files_in(path))


def _add_module(name: str, roots: list[str], found: dict[str, Path]) -> None:
    """Add a module, the packages above it, and all that they import from the same root."""
    parts = name.split(".")
    for root in map(Path, roots):
        stems = ["/".join(parts[: depth + 1]) for depth in range(len(parts))]
        files = [file for stem in stems for file in (f"{stem}/__init__.py", f"{stem}.py") if (root / file).is_file()]
        if not files or parts[0] in (*OWN_PACKAGES, "__main__"):
            continue
        if root.name in INSTALL_FOLDERS or root == Path(sysconfig.get_path("stdlib")):
            return  # installed here, so expected to be installed on a cluster too
        for file in files:
            if file not in found:
                found[file] = root / file
                for imported in _imports(root / file, file):
                    _add_module(imported, [str(root)], found)
        return


def _nodes(module: Path) -> Iterable[ast.AST]:
    try:
        return ast.walk(ast.parse(module.read_bytes()))
    except (SyntaxError, ValueError):
        return ()  # importing it will say so


def _named_in_strings(module: Path) -> Iterator[str]:
    """Yield the modules behind the `module:attr` and the registered names in a module's strings.

    A policy may choose its blocks, its predictor or an inner policy only once it is built.
    """
    for node in _nodes(module):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            for word in re.split(r"""[][,="']""", node.value):
                yield from (point.module for point in _registered_as(word))
                if is_reference(word):
                    yield word.partition(":")[0]


def _imports(module: Path, file: str) -> Iterator[str]:
    for node in _nodes(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = file.split("/")[: -node.level] if node.level else []
            yield from (".".join(filter(None, [*package, node.module, alias.name])) for alias in node.names)
