"""Reads and writes zip files of arrays. Nothing is unpickled."""

import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import check_size, replacing

_IN_A_HEADER = (SyntaxError, tokenize.TokenError)  # NumPy parses an array's header as Python, before any checksum
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, MemoryError, *_IN_A_HEADER)


@contextmanager
def open_zip(path: Path, what: str, max_bytes: int) -> Iterator[zipfile.ZipFile]:
    """Yield a zip file of bounded size that should be `what`. Damage met inside the block is reported in one line."""
    check_size(path, max_bytes)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > max_bytes:
                raise KSwarmError(f"{path} unpacks to more than the limit of {max_bytes // 2**20:,} MiB")
            yield archive
    except KSwarmError:
        raise
    except PermissionError as error:
        raise KSwarmError(f"{path}: {error.strerror}") from None
    except DAMAGE as error:
        raise KSwarmError(f"{path} is truncated, damaged or not {what} ({error!s:.80})") from None


def arrays_in(archive: zipfile.ZipFile, *members: str) -> dict[str, np.ndarray]:
    """Return the arrays of an open `.npz` file by name: those of the listed members, or else all."""
    arrays = {}
    for name in members or archive.namelist():
        with archive.open(name) as member:
            arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
    return arrays


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write an `.npz` file, whole or not at all."""
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **arrays)
