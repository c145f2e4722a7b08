"""Reads users' text files, and writes ours so that a crash never leaves half of one."""

import codecs
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kswarm_env.errors import KSwarmError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Apostrophes in front count too, so that `without_guard` can tell ours from a name's own.
_FORMULA = re.compile(r"'*(?:[\t\r]|(?!-[0-9]+(?:\.[0-9]+)?\Z)\s*[=+\-@])")
_PAUSES = (0.01, 0.03, 0.1, 0.3)  # s between tries to replace a file that a reader or a virus scanner holds


class FileHeldError(KSwarmError):
    """A file cannot be replaced. On Windows that is so while any program has it open."""


def detect_encoding(head: bytes) -> str:
    """Return the Unicode encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1:4:2] == b"\0\0" and head[0]:
        return "utf-16-le"
    if head[0:3:2] == b"\0\0" and head[1]:
        return "utf-16-be"
    return "utf-8-sig"


def check_size(path: Path, max_bytes: int) -> None:
    """Refuse what is not an ordinary file of at most `max_bytes`, before anything is read."""
    if not os.path.isfile(path):
        raise KSwarmError(f"{path}: {'not a file' if os.path.exists(path) else 'no such file'}")
    size = path.stat().st_size
    if size > max_bytes:
        raise KSwarmError(f"{path} holds {size / 2**20:,.1f} MiB; the limit is {max_bytes / 2**20:,.0f} MiB")


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise KSwarmError(f"cannot write into {folder}: {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise KSwarmError(f"cannot write into {folder}: permission denied")


def stamp(path: str | os.PathLike[str]) -> tuple[int, ...] | None:
    """Return what changes when a file is written or replaced, without reading it; None if it is not there."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def read_text(path: Path, max_bytes: int) -> str:
    """Return the text of a UTF-8, UTF-16 or UTF-32 file, without its byte-order mark and with plain line ends."""
    check_size(path, max_bytes)
    try:
        data = path.read_bytes()
        text = data.decode(detect_encoding(data[:4]))
    except OSError as error:
        raise KSwarmError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise KSwarmError(f"{path}, line {line}: this is not {error.encoding} text; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to; it replaces `path` only once it is whole and on disk."""
    draft = path.with_name(f".{os.getpid()}.draft.{path.name}")
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        _replace(draft, path)
    except OSError as error:
        raise KSwarmError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


def _replace(draft: Path, path: Path) -> None:
    for pause in (0.0, *_PAUSES):
        time.sleep(pause)
        with suppress(PermissionError):
            draft.replace(path)
            return
    raise FileHeldError(f"cannot write {path}: permission denied; if another program has it open, close it there")


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file, whole or not at all."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def no_formula(name: str) -> str:
    """Return a name as a CSV cell that no spreadsheet runs. A negative number is harmless, and stays one."""
    return f"'{name}" if _FORMULA.match(name) else name


def without_guard(cell: str) -> str:
    """Return the name that `no_formula` made a cell of."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
