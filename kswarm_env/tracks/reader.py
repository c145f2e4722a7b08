"""Reads a track file: recognises its layout from the first lines, parses the rest, and converts it."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import check_size
from kswarm_env.tracks.clock import to_seconds
from kswarm_env.tracks.columns import table_layout
from kswarm_env.tracks.header import find_table
from kswarm_env.tracks.headerless import headerless_layout
from kswarm_env.tracks.layout import Layout
from kswarm_env.tracks.mingling import check_not_mingled
from kswarm_env.tracks.motive import is_motive, motive_layout
from kswarm_env.tracks.options import TrackOptions, option
from kswarm_env.tracks.rows import RowReader, Samples
from kswarm_env.tracks.space import check_plausible_as_metres, to_world
from kswarm_env.tracks.spelling import find_spelling
from kswarm_env.tracks.splitting import split_tracks, without_repeats
from kswarm_env.tracks.text import Line, content_lines, find_delimiter, open_text
from kswarm_env.tracks.track import Recording

MAX_BYTES = 4 * 2**30  # an hour of one rigid body with its markers at 360 Hz is about 0.3 GiB
HEAD_LINES = 300
HEAD_CHARACTERS = 2**26


def read_file(path: Path, options: TrackOptions) -> Recording:
    """Return a file's tracks and notes. Every error names the file."""
    check_size(path, MAX_BYTES)
    try:
        with open_text(path, options.encoding) as file:
            return _read_lines(path, content_lines(file), options)
    except KSwarmError as error:
        raise KSwarmError(f"{path}{', ' if str(error).startswith('line') else ': '}{error}") from None
    except UnicodeError:
        raise KSwarmError(f"{path}: this is not {options.encoding} text; check {option('encoding')}") from None
    except OSError as error:
        raise KSwarmError(f"{path}: {error.strerror}") from None


def _read_lines(path: Path, lines: Iterator[Line], options: TrackOptions) -> Recording:
    head = _take_head(lines)
    layout = _recognise(head, options)
    reader = RowReader(layout, find_spelling(head, layout, options))
    samples = _in_order(reader.read(chain(head, lines)))
    notes = [f"read as {layout.description}", *reader.notes]
    samples = samples._replace(
        stamps=to_seconds(samples, "ns" if reader.dated else layout.time_unit, options, notes),
        positions=to_world(samples.positions, layout, options, notes),
    )
    check_not_mingled(samples, layout, lambda numbers: _fetch(path, numbers, options))
    tracks = split_tracks(without_repeats(samples, notes), list(reader.ids), options.max_gap, notes)
    if not (options.length_unit or layout.length_units):
        check_plausible_as_metres(tracks)
    return Recording(tracks, notes)


def _fetch(path: Path, numbers: set[int], options: TrackOptions) -> dict[int, str]:
    """Read some lines again, for cells that were not kept."""
    with open_text(path, options.encoding) as file:
        return dict(islice((line for line in content_lines(file) if line.number in numbers), len(numbers)))


def _take_head(lines: Iterator[Line]) -> list[Line]:
    """Take the first lines, enough to tell the layout by. Comments do not count towards them."""
    head = []
    rows = size = 0
    for line in lines:
        head.append(line)
        rows += not line.is_comment
        size += len(line.text) + 100
        if rows == HEAD_LINES or size > HEAD_CHARACTERS:
            break
    if not head:
        raise KSwarmError("the file is empty")
    return head


def _recognise(head: list[Line], options: TrackOptions) -> Layout:
    delimiter = find_delimiter(head)
    if options.names_columns and options.layout not in (None, "table"):
        raise KSwarmError(f"the layout {options.layout!r} has fixed columns; to name them leave out {option('layout')}")
    if options.layout == "motive" or (options.layout is None and is_motive(head)):
        if options.names_columns:
            raise KSwarmError(
                f"a Motive export names its own columns; to choose others set {option('layout')} to table"
            )
        return motive_layout(head, delimiter, options)
    table = find_table(head, delimiter, options)
    if table.names or options.names_columns or options.layout == "table":
        return table_layout(table, options)
    return headerless_layout(table, options)


def _in_order(samples: Samples) -> Samples:
    """Sort by id, then by stamp; equal stamps keep the file's order."""
    order = np.lexsort((samples.stamps, samples.owners))
    return Samples(*(field[order] for field in samples))
