import re
import shlex
import tomllib

import pytest
from support import ROOT, started

from kswarm_cli.main import kswarm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))  # so that a page's own setting is undone afterwards
    names = {"__name__": "docs"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)


def test_the_commands_in_docs_and_examples_parse():
    text = "\n".join(path.read_text() for path in [*PAGES, *(ROOT / "examples").glob("*.*")]).replace("\\\n", " ")
    lines = re.findall(r"^(?:Then:|#)? *kswarm ((?:run|bench|collect|train) [^$\n]*)$", text, re.MULTILINE)
    assert len(lines) > 10
    for line in lines:
        command, words = kswarm, shlex.split(line, comments=True)
        while hasattr(command, "get_command"):
            command = command.get_command(None, words.pop(0))
        command.make_context(line, words)


def test_the_scenario_file_in_the_docs_flies():
    env = started(tomllib.loads(blocks(ROOT / "docs" / "scenarios.md", "toml")[0]))
    assert (env.num_uavs, env.worlds.num_obstacles) == (2, 6)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
