"""Notices several objects read as one, because the column that tells them apart has an unfamiliar name."""

import math
import re
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.tracks.clock import LONGEST_STEP
from kswarm_env.tracks.layout import Layout
from kswarm_env.tracks.options import option
from kswarm_env.tracks.rows import Samples
from kswarm_env.tracks.splitting import SAME_PLACE
from kswarm_env.tracks.text import split_cells

_WINDOW = 500  # samples that are looked at, where the track jumps most
_JUMPING_SHARE = 0.15  # of those; glitches are rarer
_LEAP = 5  # times the usual step, or SAME_PLACE if that is longer
_NAMED_AS_ID = re.compile(r"(?:[\W_]id|Id|ID)' \(")
_MEASURED = re.compile(r"[+\-−]?\d*[.,]\d*[1-9]\d*")  # no id has a fraction


def check_not_interleaved(samples: Samples, layout: Layout, fetch: Callable[[set[int]], dict[int, str]]) -> None:
    """Refuse a track that jumps to and fro, if an unused column sorts it into smooth ones.

    The samples are sorted, in seconds and metres. `fetch` returns the text of lines by their numbers.
    """
    if not layout.spare_columns or (window := _jumpiest(samples)) is None:
        return
    lines = window.lines.tolist()
    texts = fetch(set(lines))
    rows = [split_cells(texts.get(line, ""), layout.delimiter) for line in lines]
    for column, label in layout.spare_columns:
        cells = [row[column] if column < len(row) else "" for row in rows]
        if any(map(_MEASURED.fullmatch, cells)):
            continue
        if jumps := _explained_jumps(window, list(zip(window.owners.tolist(), cells, strict=True))):
            raise KSwarmError(
                f"lines {lines[jumps[0] - 1]} and {lines[jumps[0]]}: the position jumps to and fro with {label}, as "
                f"if it named several objects; set {option('id_column')} to it, or to none"
            )


def check_not_chained(samples: Samples, layout: Layout, fetch: Callable[[set[int]], dict[int, str]]) -> None:
    """Refuse a track that leaps just where an unused column named like an id changes: objects one after another."""
    suspects = [(column, label) for column, label in layout.spare_columns if _NAMED_AS_ID.search(label)]
    if layout.id is not None or not suspects or len(samples.lines) < 4:
        return
    steps = np.linalg.norm(np.diff(samples.positions, axis=0), axis=1)
    leaps = 1 + np.flatnonzero(steps[1:] > _LEAP * max(SAME_PLACE, np.median(steps)))[:_WINDOW]
    around = samples.lines[leaps[:, None] + [-1, 0, 1]].tolist()
    texts = fetch({line for lines in around for line in lines})
    rows = {line: split_cells(text, layout.delimiter) for line, text in texts.items()}
    for column, label in suspects:
        cells = [[rows[line][column : column + 1] for line in lines] for lines in around]
        changes = [lines for lines, (a, b, c) in zip(around, cells, strict=True) if a == b != c]
        if len(changes) > len(around) / 2:
            raise KSwarmError(
                f"lines {changes[0][1]} and {changes[0][2]}: the position leaps where {label} changes, as if it named "
                f"several objects; set {option('id_column')} to it, or to none"
            )


def _jumpiest(samples: Samples) -> Samples | None:
    """Return the stretch with the most long steps, if it has enough to be in doubt."""
    steps = np.linalg.norm(np.diff(samples.positions, axis=0), axis=1) * (np.diff(samples.owners) == 0)
    size = min(_WINDOW, len(steps) + 1)
    # A fast object takes long steps all along, so they count by how far they exceed a usual one, up to a point.
    weights = (steps > SAME_PLACE) * np.minimum(steps / max(SAME_PLACE, np.median(steps) if len(steps) else 0), 4)
    totals = np.concatenate([[0], np.cumsum(weights)])
    first = int((totals[size - 1 :] - totals[: len(totals) - size + 1]).argmax())
    if (steps[first : first + size - 1] > SAME_PLACE).sum() < _JUMPING_SHARE * size:
        return None
    return samples.only(slice(first, first + size))


def _explained_jumps(window: Samples, labels: Sequence[Hashable]) -> list[int]:
    """Return the samples at which a label comes back, if the labels behave as ids; otherwise none.

    When an id comes back, its position is nearer to its own last one than to the sample just before. On one object's
    path it is the other way round, whatever the column counts.
    """
    points, times = window.positions.tolist(), window.stamps.tolist()
    last: dict[Hashable, int] = {}
    returns, nearer = 0, []
    for index, label in enumerate(labels):
        own = last.get(label, index - 1)
        if own < index - 1 and times[index] - times[own] < LONGEST_STEP:
            returns += 1
            jump = math.dist(points[index], points[index - 1])
            if jump > SAME_PLACE and math.dist(points[index], points[own]) < 0.75 * jump:
                nearer.append(index)
        last[label] = index
    return nearer if len(nearer) >= max(2, _JUMPING_SHARE * len(labels), 0.75 * returns) else []
