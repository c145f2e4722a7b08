"""A table of text cells, as Markdown and as LaTeX."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ a bracket or a star would be read as its argument
    "]": "{]}",
    "*": "{*}",
    "Δ": r"$\Delta$",
    "µ": r"$\mu$",
}


class Table(NamedTuple):
    """Lines of cells. An interval follows its value as " [low, high]"."""

    title: str
    header: Sequence[str]
    lines: list[list[str]]
    labels: int  # the first columns, which hold names
    legend: str = ""


def as_markdown(table: Table) -> str:
    """Return a table in GitHub's Markdown."""
    labels = table.labels
    lines = [[*map(_markdown_text, line[:labels]), *line[labels:]] for line in table.lines]
    rule = ["---"] * labels + ["---:"] * (len(table.header) - labels)
    legend = f"\n{_markdown_text(table.legend)}\n" if table.legend else ""
    return "".join(f"| {' | '.join(line)} |\n" for line in (table.header, rule, *lines)) + legend


def as_latex(table: Table) -> str:
    """Return a table as a `tabular`, for the booktabs package."""
    head, *body = (" & ".join(map(_latex_text, line)) + r" \\" for line in (table.header, *table.lines))
    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    if table.legend:
        lines.append(rf"\multicolumn{{{len(columns)}}}{{p{{0.9\linewidth}}}}{{{_latex_text(table.legend)}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def _markdown_text(name: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(name.splitlines()))


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in " ".join(text.splitlines()))
