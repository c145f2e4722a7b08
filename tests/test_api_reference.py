"""docs/api.md is the list of what we promise to keep, so it must hold all that the manual and the examples use."""

import ast
import inspect
import pkgutil
import re
import textwrap

import pytest
from support import ROOT

ENTRY = re.compile(r"^- `(kswarm_[\w.]+)`(?:, only (.*)|: (.*))?$", re.MULTILINE)
REFERENCE = (ROOT / "docs" / "api.md").read_text()
ENTRIES = ENTRY.findall(REFERENCE)
LISTED = {name for name, _, _ in ENTRIES}
USERS = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "examples").glob("*.py"))]


def code_in(path):
    if path.suffix == ".py":
        return [path.read_text()]
    return map(textwrap.dedent, re.findall(r"^ *```py(?:thon)?\n(.*?)^ *```", path.read_text(), re.M | re.S))


def names_used(code):
    """Yield what the code imports from kswarm, and what it reads from a package, as in `kswarm_env.Pilot`."""
    nodes = list(ast.walk(ast.parse(code)))
    inner = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("kswarm_"):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and node not in inner:
            yield from re.findall(r"^kswarm_[\w.]+$", ast.unparse(node))


def is_listed(name):
    return any(name == listed or name.startswith(f"{listed}.") for listed in LISTED)


def test_every_entry_is_well_formed_and_stands_once():
    assert len(re.findall(r"^- ", REFERENCE, re.MULTILINE)) == len(ENTRIES) == len(LISTED) > 50


@pytest.mark.parametrize(("name", "only", "description"), ENTRIES, ids=[name for name, _, _ in ENTRIES])
def test_a_listed_name_imports_and_has_a_docstring(name, only, description):
    if name.startswith("kswarm_agents.benchmarl."):
        pytest.importorskip("benchmarl")
    found = pkgutil.resolve_name(name)
    if not (callable(found) or inspect.ismodule(found)):
        assert description, "a constant has no docstring, so the page must describe it"
        return
    for each in [found, *(getattr(found, member) for member in re.findall("`(.+?)`", only))]:
        assert each.__doc__, each
        assert not each.__doc__.startswith(f"{name.rpartition('.')[2]}("), "Python made this one up for a record"


@pytest.mark.parametrize("path", USERS, ids=lambda path: path.name)
def test_every_name_that_is_used_is_listed(path):
    assert not {name for code in code_in(path) for name in names_used(code) if not is_listed(name)}


def test_every_name_that_kswarm_env_exports_is_listed():
    assert {f"kswarm_env.{name}" for name in pkgutil.resolve_name("kswarm_env.__all__")} <= LISTED
