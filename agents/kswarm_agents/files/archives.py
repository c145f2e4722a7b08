"""Reads and writes `.npz` files that say which format and which observation layout they belong to."""

import json
import zipfile
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.observing.standard import OBSERVATION_LAYOUT, OBSERVATION_VERSION
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs import zips
from kswarm_env.inputs.versioned import too_new
from kswarm_env.machinery.arrays import Array

FORMAT = 3  # of these files, and of the features and the network that their weights are for
WITH_BLOCKS, WITHOUT_BLOCKS = 2, 1  # the formats of files for the raw observation, which need nothing newer
MAX_BYTES = 2**30  # unpacked
STANDARD = Layout()  # the raw observation without blocks

_LAYOUT = {
    "version": OBSERVATION_VERSION,
    "entries": {name: [part.start, part.stop] for name, part in OBSERVATION_LAYOUT.items()},
}


def check_format(found: object, path: Path) -> None:
    """Refuse a file of a format that this release does not know."""
    if not isinstance(found, int) or found < 1:
        raise KSwarmError(f"{path} is not a kswarm checkpoint")
    if found > FORMAT:
        raise too_new(path, found, FORMAT)


def open_zip(path: Path) -> AbstractContextManager[zipfile.ZipFile]:
    """Open a checkpoint of either kind, ours or SB3's."""
    return zips.open_zip(path, "a checkpoint", MAX_BYTES)


def write_archive(path: Path, arrays: Mapping[str, Array], layout: Layout | None = None) -> None:
    """Write the arrays, whole or not at all."""
    header: dict[str, Any] = {"format": WITHOUT_BLOCKS, "observation_layout": json.dumps(_LAYOUT)}
    if layout and layout != STANDARD:
        header |= {"format": WITH_BLOCKS if layout.is_raw else FORMAT, "blocks": json.dumps(layout.as_json())}
    zips.write_arrays(path, header | dict(arrays))


def read_archive(path: Path) -> dict[str, Array]:
    """Return the arrays that `write_archive` was given, and any `blocks`. Nothing is unpickled."""
    with open_zip(path) as archive:
        if not {"format.npy", "observation_layout.npy"} <= set(archive.namelist()):
            raise KSwarmError(f"{path} is not a kswarm checkpoint")
        check_format(zips.arrays_in(archive, "format.npy")["format"].tolist(), path)
        arrays = zips.arrays_in(archive)
        if json.loads(str(arrays.pop("observation_layout"))) != _LAYOUT:
            raise KSwarmError(
                f"{path} was made for another observation layout than this kswarm's (version {OBSERVATION_VERSION})"
            )
    del arrays["format"]
    return arrays


def take_layout(arrays: dict[str, Array], path: Path) -> Layout:
    """Remove the list of blocks from what `read_archive` returned, and return their layout."""
    return parse_layout(str(arrays.pop("blocks", "[]")), path)


def parse_layout(text: str, source: object) -> Layout:
    """Return the layout whose blocks are listed in JSON."""
    try:
        listed = json.loads(text)
    except (ValueError, RecursionError):
        listed = None
    return Layout.from_json(listed, source)
