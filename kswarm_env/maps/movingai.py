"""The MovingAI benchmarks' maps and scenarios (movingai.com/benchmarks/formats.html)."""

from pathlib import Path

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import read_text
from kswarm_env.inputs.limits import MAX_MAP_CELLS
from kswarm_env.machinery.arrays import Array
from kswarm_env.maps.grid import FREE, OCCUPIED, Grid

_FREE, _BLOCKED = ".GS", "@OTW"
_MAX_BYTES = 2 * MAX_MAP_CELLS


def _lines(path: Path) -> list[tuple[int, str]]:
    """Return those that are not blank, with their numbers."""
    lines = enumerate(read_text(path, _MAX_BYTES).split("\n"), 1)
    return [(number, line.strip()) for number, line in lines if line.strip()]


def read_map(path: Path, cell_size: float) -> Grid:
    """Return a `.map`, with its lower left corner at the origin."""
    lines = _lines(path)
    start = next((index + 1 for index, (_, line) in enumerate(lines[:20]) if line.lower() == "map"), 0)
    header, rows = {line.lower().split()[0]: line.split()[-1] for _, line in lines[:start]}, lines[start:]
    if not all(header.get(key, "").isdecimal() and int(header[key]) for key in ("height", "width")):
        raise KSwarmError(f"{path} is not a MovingAI map: it must begin with the lines type, height, width and map")
    height, width = int(header["height"]), int(header["width"])
    if height * width > MAX_MAP_CELLS:
        raise KSwarmError(f"{path} has {height * width:,} cells; the limit is {MAX_MAP_CELLS:,}")
    for number, row in rows:
        if strange := set(row) - {*_FREE, *_BLOCKED}:
            raise KSwarmError(
                f"{path}, line {number}: {min(strange)!r} is neither free ({_FREE}) nor blocked ({_BLOCKED})"
            )
        if len(row) != width:
            raise KSwarmError(f"{path}, line {number}: the row has {len(row)} cells, but the width is {width}")
    if len(rows) != height:
        raise KSwarmError(f"{path} has {len(rows)} rows, but its height is {height}")
    letters = np.frombuffer("".join(row for _, row in reversed(rows)).encode(), np.uint8).reshape(height, width)
    cells = np.where(np.isin(letters, [*_FREE.encode()]), np.uint8(FREE), np.uint8(OCCUPIED))
    return Grid(cells, (0.0, 0.0), cell_size)


def read_agents(path: Path, grid: Grid, count: int) -> Array:
    """Return the starts and goals (2, count, 2) in the first rows of a `.scen`, at the middles of their cells."""
    rows = [(number, line) for number, line in _lines(path) if not line.lower().startswith("version")]
    if len(rows) < count:
        raise KSwarmError(f"{path} has {len(rows):,} agents, but num_uavs is {count:,}")
    ends, (height, width) = np.empty((2, count, 2)), grid.cells.shape
    for agent, (number, line) in enumerate(rows[:count]):
        words, where = line.split(), f"{path}, line {number}"
        if len(words) < 9 or not all(word.isdecimal() for word in words[-7:-1]):  # the map's name may have spaces
            raise KSwarmError(f"{where}: a row is bucket, map, width, height, start x and y, goal x and y, and length")
        size, *cells = (tuple(map(int, words[first : first + 2])) for first in (-7, -5, -3))
        if size != (width, height):
            raise KSwarmError(
                f"{where} is for a map of {size[0]} × {size[1]} cells, but this one has {width} × {height}"
            )
        for end, (name, (x, y)) in enumerate(zip(("start", "goal"), cells, strict=True)):
            if x >= width or y >= height or grid.cells[height - 1 - y, x] != FREE:
                place = "inside a wall" if x < width and y < height else "outside the map"
                raise KSwarmError(f"{where}: the {name} of UAV {agent}, in cell ({x}, {y}), is {place}")
            ends[end, agent] = x + 0.5, height - y - 0.5
    return grid.cell_size * ends
