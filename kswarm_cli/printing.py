"""Tables, progress bars and the console's encoding, the same for every command."""

import codecs
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

_SIGNS = {"µ": "u", "μ": "u", "×": "x", "·": "*", "±": "+/-", "°": " deg", "≤": "<=", "≥": ">=", "≈": "~", "…": "..."}
_SIGNS |= {"−": "-", "–": "-", "—": "-", "→": "->", "↑": "^", "↓": "v", "▲": "^", "▼": "v", "†": "+", "∞": "inf"}
_SIGNS["²"] = "^2"


class _Narrow:
    """A stream that is not Unicode, which respells what its encoding lacks."""

    buffer = None  # or click would write UTF-8 past an ASCII stream

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        return self.stream.write(self.respell(text))

    def respell(self, text: str) -> str:
        return text if text.isascii() else "".join(map(self._letter, text))

    def _letter(self, letter: str) -> str:
        # A path's undecodable bytes go out as they came in, where the stream allows that.
        errors = "surrogateescape" if self.stream.errors == "surrogateescape" else "strict"
        try:
            letter.encode(self.stream.encoding, errors)
        except UnicodeError:
            return _in_ascii(letter)
        return letter


def _in_ascii(letter: str) -> str:
    """Spell out a sign or a Greek letter. Others are escaped, so that two names never print alike."""
    if letter in _SIGNS:
        return _SIGNS[letter]
    match unicodedata.name(letter, "").split():
        case ["GREEK", case, "LETTER", name]:
            return name.capitalize() if case == "CAPITAL" else name.lower()
    return letter.encode("ascii", "backslashreplace").decode()


@contextmanager
def any_encoding() -> Iterator[None]:
    """Let standard output and error take any text, whatever their encoding."""

    def fitted(stream: TextIO) -> TextIO:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        return stream if codecs.lookup(encoding).name.startswith("utf") else cast(TextIO, _Narrow(stream))

    with redirect_stdout(fitted(sys.stdout)), redirect_stderr(fitted(sys.stderr)):
        yield


def data_output() -> TextIO:
    """Return standard output for data, which is never respelled: it is UTF-8 where the console is not Unicode."""
    if not isinstance(sys.stdout, _Narrow):
        return sys.stdout
    sys.stdout.flush()
    return cast(TextIO, codecs.getwriter("utf-8")(sys.stdout.stream.buffer))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """Print a table, never cutting a cell short. The first `labels` columns are text, the rest figures."""
    respell = sys.stdout.respell if isinstance(sys.stdout, _Narrow) else str  # before the widths are measured
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, title in enumerate(header):
        table.add_column(Text(respell(title)), justify="left" if index < labels else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(respell(cell)) for cell in row))
    Console(width=10_000).print(table)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that moves a bar on standard error, if that is a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done, total: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True) as progress:
        task = progress.add_task(title, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)
