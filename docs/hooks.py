"""MkDocs hooks, which let the same Markdown serve in the repository and on the site.

A file or folder outside docs/ that a page links to gets a page of its own, under repository/. In api.md, each name in a
list is replaced by its docstring.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
LINK = re.compile(r'(?:(?<=\]\()|(?<=<img src="))(?![a-z]+:)[^)#"\s]+')
API_ENTRY = re.compile(r"^- `(kswarm_[\w.]+)`(?:, only (.*)|: (.*))?$", re.MULTILINE)
UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for all that the manual links to outside docs/, and for all that those pages link to."""
    waiting = [(DOCS, page.content_string) for page in files.documentation_pages()]
    while waiting:
        folder, text = waiting.pop()
        for link in LINK.findall(text):
            path = (folder / link).resolve()
            if _is_outside(path) and files.get_file_from_path(_address(path)) is None:
                base, markdown = path if path.is_dir() else path.parent, _as_markdown(path)
                content = UNSEARCHED + _relink(markdown, base, _address(path))
                files.append(
                    File.generated(config, _address(path), content=content, inclusion=InclusionLevel.NOT_IN_NAV)
                )
                waiting.append((base, markdown))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point a page's links at those added pages, and fill in the API reference."""
    if page.file.generated_by:
        return markdown
    if page.file.src_uri == "api.md":
        markdown = API_ENTRY.sub(_docstring_block, markdown)
    return _relink(markdown, DOCS, page.file.src_uri)


def _is_outside(path: Path) -> bool:
    return path.exists() and path.is_relative_to(ROOT) and not path.is_relative_to(DOCS)


def _address(path: Path) -> str:
    """Return where a file or folder of the repository is among the site's sources."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"repository/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def _relink(markdown: str, folder: Path, address: str) -> str:
    """Return Markdown whose links started from `folder`, for the page at `address`. MkDocs reports the dead ones."""

    def moved(link: re.Match[str]) -> str:
        path = (folder / link[0]).resolve()
        if not (path.exists() and path.is_relative_to(ROOT)):
            return link[0]
        return Path(os.path.relpath(_address(path), Path(address).parent)).as_posix()

    return LINK.sub(moved, markdown)


def _as_markdown(path: Path) -> str:
    """Return a folder as a list of its files, and source code as a listing."""
    title = f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        names = sorted(child.name for child in path.iterdir() if not child.name.startswith((".", "__pycache__")))
        return title + "".join(f"- [`{name}`]({name})\n" for name in names)
    text = path.read_text(encoding="utf-8", errors="replace")
    return text if path.suffix == ".md" else f"{title}````{path.suffix[1:] or 'text'}\n{text}\n````\n"


def _docstring_block(entry: re.Match[str]) -> str:
    """Return the mkdocstrings block for a name, which `only` some members or a description may follow."""
    name, only, description = entry.groups()
    members = f"    options:\n      members: {re.findall('`(.+?)`', only)}\n" if only else ""
    return f"\n::: {name}\n{members}\n{description or ''}\n"
