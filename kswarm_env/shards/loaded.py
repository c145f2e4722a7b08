"""Hashes users' code as this process holds it, which in a notebook need not be what any file says."""

import dis
import functools
import hashlib
import secrets
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

OWN_PACKAGES = ("kswarm_env", "kswarm_baselines", "kswarm_agents", "kswarm_cli")
INSTALL_FOLDERS = ("site-packages", "dist-packages")


class LoadedCode:
    """Some functions, classes or objects, with all the globals, closures, defaults and attributes that they reach.

    Installed code counts by its name alone, and so does what cannot be looked into, such as an open file.

    Attributes:
        digest: The same in any process that holds the same.
        modules: The names of the user's modules that were met.
    """

    def __init__(self, roots: list[Any]) -> None:
        self.modules: set[str] = set()
        self._met: dict[int, tuple[Any, bytes]] = {}  # holding a value keeps its id from being used again
        try:
            self.digest = self._hash(roots).hex()[:16]
        except RecursionError:
            self.digest = secrets.token_hex(8)  # unknown, so like nothing that is stored
        self._met.clear()

    def _hash(self, value: Any) -> bytes:
        if value is None or type(value) in (bool, int, float, complex, str):
            return hashlib.sha256(ascii(value).encode()).digest()
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).digest()
        if id(value) not in self._met:
            self._met[id(value)] = value, b"cycle"
            parts = [self._hash(part) for part in self._parts(value)]
            parts = sorted(parts) if isinstance(value, set | frozenset) else parts
            self._met[id(value)] = value, hashlib.sha256(type(value).__name__.encode() + b"".join(parts)).digest()
        return self._met[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple, set, frozenset):
            return list(value)
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, value.tobytes()]
        if isinstance(value, CodeType):  # without its file and lines, which change when a cell is run again
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            return [value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, arguments]
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, ModuleType):
            whole = self._is_users(value.__name__) and value.__name__ != "__main__"
            return [value.__name__, _members(vars(value)) if whole else None]
        if isinstance(value, type):
            if self._is_users(value.__module__):
                return [value.__name__, value.__bases__, _members(vars(value))]
            return [value.__module__, value.__name__]
        return [type(value), _contents(value)]

    def _function_parts(self, function: FunctionType) -> list[Any]:
        parts: list[Any] = [function.__defaults__, function.__kwdefaults__, _members(vars(function))]
        parts += [_cell_contents(cell) for cell in function.__closure__ or ()]
        if not self._is_users(function.__globals__.get("__name__", "__main__")):
            return [function.__module__, function.__qualname__, *parts]
        for operation, name in _names_used(function.__code__):
            if operation == "IMPORT_NAME":
                parts.append(sys.modules.get(name) if self._is_users(name) else None)
            else:
                parts.append(function.__globals__.get(name))
        return [function.__code__, *parts]

    def _is_users(self, module: str) -> bool:
        installed = module != "__main__" and _is_installed(module, getattr(sys.modules.get(module), "__file__", None))
        if not installed:
            self.modules.add(module)
        return not installed


@functools.cache
def _is_installed(module: str, file: str | None) -> bool:
    top = module.partition(".")[0]
    if file is None:
        above = top != module and _is_installed(top, getattr(sys.modules.get(top), "__file__", None))
        return above or top in sys.stdlib_module_names
    standard = Path(file).is_relative_to(sysconfig.get_path("stdlib"))
    return standard or top in OWN_PACKAGES or any(folder in Path(file).parts for folder in INSTALL_FOLDERS)


def _names_used(code: CodeType) -> Iterator[tuple[str, str]]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME", "IMPORT_NAME"):
            yield instruction.opname, instruction.argval
        elif isinstance(instruction.argval, CodeType):
            yield from _names_used(instruction.argval)


def _members(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """Return a namespace without Python's own bookkeeping."""
    kept = [name for name, value in namespace.items() if name[:2] != "__" or isinstance(value, FunctionType)]
    return {name: namespace[name] for name in sorted(kept) if name != "_abc_impl"}


def _cell_contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _contents(value: Any) -> Any:
    """Return what an object holds, as `pickle` would see it."""
    try:
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return value.func
        if isinstance(value, staticmethod | classmethod) or "__wrapped__" in getattr(value, "__dict__", ()):
            return value.__wrapped__  # a cached or compiled function
        if hasattr(value, "__func__"):
            return value.__func__, value.__self__
        if hasattr(value, "detach") and hasattr(value, "numpy"):  # a tensor's pickle holds its address
            return value.detach().cpu().double().numpy()
        reduced = value.__reduce_ex__(4)
        return reduced if isinstance(reduced, str) else [[*p] if isinstance(p, Iterator) else p for p in reduced]
    except Exception:
        return getattr(value, "__dict__", None)
