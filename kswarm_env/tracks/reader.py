"""Reads a track file: recognises its layout from the first lines, parses the rest, and converts it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, dropwhile, islice, takewhile
from pathlib import Path

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import check_size
from kswarm_env.tracks.clock import to_seconds
from kswarm_env.tracks.columns import table_layout
from kswarm_env.tracks.exporters import with_exporter
from kswarm_env.tracks.header import Table, find_table
from kswarm_env.tracks.headerless import headerless_layout, with_ros_names
from kswarm_env.tracks.layout import Layout
from kswarm_env.tracks.missing_ids import check_not_chained, check_not_interleaved
from kswarm_env.tracks.mocap.motive import is_motive, motive_table
from kswarm_env.tracks.mocap.qualisys import is_qualisys, qualisys_table
from kswarm_env.tracks.mocap.vicon import find_section, is_vicon, vicon_table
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

_JSON_START = re.compile(r'\s*(\{\s*("|$)|\[\s*([\[{]|$))')
_JSON_MARKS = re.compile(r'[\[\]{}]|":')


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
    omitted: list[str] = []
    vicon = options.layout is None and is_vicon(head)
    if vicon:
        lines = _vicon_section(path, chain(head, lines), options, omitted)
        head = _take_head(lines)
    layout = _recognise(head, vicon, path.name, options)
    reader = RowReader(layout, find_spelling(head, layout, options))
    samples = _in_order(reader.read(chain(head, lines)))
    notes = [f"read as {layout.description}", *omitted, *reader.notes]
    samples = samples._replace(
        stamps=to_seconds(samples, replace(layout, time_unit="ns") if reader.dated else layout, options, notes),
        positions=to_world(samples.positions, layout, options, notes),
    )
    for check in (check_not_interleaved, check_not_chained):
        check(samples, layout, lambda numbers: _fetch(path, numbers, options))
    tracks = split_tracks(without_repeats(samples, notes), list(reader.ids), options.max_gap, notes)
    if not (options.length_unit or layout.length_units):
        check_plausible_as_metres(tracks, filmed=layout.id is not None and not layout.time_is_named)
    return Recording(tracks, notes)


def _vicon_section(path: Path, lines: Iterator[Line], options: TrackOptions, notes: list[str]) -> Iterator[Line]:
    """Yield the lines of one section. The best may be the last, so the file is read twice."""
    section = find_section(lines, notes)
    with open_text(path, options.encoding) as file:
        rest = dropwhile(lambda line: line.number not in section, content_lines(file))
        yield from takewhile(lambda line: line.number in section, rest)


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


def _recognise(head: list[Line], vicon: bool, file_name: str, options: TrackOptions) -> Layout:
    if _JSON_START.match(head[0].text) and any(_JSON_MARKS.search(line.text) for line in head[1:][-5:] or head):
        raise KSwarmError("this is JSON, not a table; convert it to CSV with the columns t, id, x, y and z")
    if options.names_columns and options.layout not in (None, "table"):
        raise KSwarmError(f"the layout {options.layout!r} has fixed columns; to name them leave out {option('layout')}")
    delimiter = find_delimiter(head)
    table = vicon_table(head, delimiter) if vicon else _find_table(head, delimiter, file_name, options)
    if table.names or options.names_columns or options.layout == "table":
        return table_layout(table, options)
    return headerless_layout(table, options)


def _find_table(head: list[Line], delimiter: str, file_name: str, options: TrackOptions) -> Table:
    if options.layout == "motive" or (options.layout is None and is_motive(head)):
        return motive_table(head, delimiter, options)
    if options.layout:
        return find_table(head, delimiter, options)
    if is_qualisys(head):
        return qualisys_table(head, delimiter)
    table = find_table(head, delimiter, options)
    return with_exporter(table if table.names else with_ros_names(table, options), head, file_name)


def _in_order(samples: Samples) -> Samples:
    """Sort by id, then by stamp; equal stamps keep the file's order."""
    return samples.only(np.lexsort((samples.stamps, samples.owners)))
