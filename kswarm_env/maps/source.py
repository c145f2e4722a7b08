"""A scenario's table `map`."""

import functools
import os
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import Field

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import stamp
from kswarm_env.inputs.limits import MAX_WALLS
from kswarm_env.inputs.settings import Settings
from kswarm_env.machinery.arrays import Array
from kswarm_env.maps import movingai, ros
from kswarm_env.maps.grid import FREE, OCCUPIED, Grid

PATH_KEYS = ("file", "image", "agents")
_USUAL_CELL = 0.4  # m


class Occupancy(NamedTuple):
    grid: Grid
    rectangles: Array  # (B, 2, 2) the walls


class Map(Settings):
    """A map file, whose blocked cells are walls of full height."""

    file: str  # a MovingAI .map, or a ROS .yaml
    cell_size: float | None = Field(None, strict=True, ge=1e-4, le=1e3)  # m, of a .map
    agents: str | None = None  # a .scen, whose first rows are the starts and goals
    image: str | None = None  # in place of the one that a .yaml names
    unknown: Literal["blocked", "free"] = "blocked"

    @property
    def is_ros(self) -> bool:
        return Path(self.file).suffix.lower() in (".yaml", ".yml")

    def image_file(self) -> str | None:
        """Return the image of a ROS map."""
        if self.image or not self.is_ros:
            return self.image
        return _image_of(self.file, stamp(self.file))

    def files(self) -> list[str]:
        """Return all that it reads."""
        return [file for file in (self.file, self.image_file(), self.agents) if file]

    def read(self) -> Occupancy:
        """Return the map. It is parsed again only when a file has changed."""
        return _read(self, tuple(map(stamp, self.files())))

    def ends(self, count: int) -> Array:
        """Return the starts and goals (2, count, 2) of the first agents."""
        grid = self.read().grid
        return movingai.read_agents(Path(self.agents or ""), grid, count) + grid.origin


@functools.lru_cache(maxsize=4)
def _image_of(file: str, version: object) -> str:
    return os.path.normpath(Path(file).parent / os.path.expanduser(ros.read_description(Path(file)).image))


@functools.lru_cache(maxsize=4)
def _read(source: Map, version: object) -> Occupancy:
    path, image = Path(source.file), source.image_file()
    if source.is_ros and source.cell_size:
        raise KSwarmError(f"{path} has a resolution of its own; cell_size is for a MovingAI .map")
    if source.is_ros and image:
        if not os.path.exists(image):
            raise KSwarmError(f"{path}: its image, {image}, is missing")
        grid = ros.read_map(path, Path(image))
    elif path.suffix.lower() == ".map" and not image:
        grid = movingai.read_map(path, source.cell_size or _USUAL_CELL)
    else:
        raise KSwarmError(f"{path}: a map is a MovingAI .map, or a ROS .yaml that names its image")
    blocked = grid.cells != FREE if source.unknown == "blocked" else grid.cells == OCCUPIED
    if blocked.all():
        raise KSwarmError(f"{path} has no free cell")
    if (rectangles := grid.rectangles(blocked, MAX_WALLS)) is None:
        raise KSwarmError(f"{path} takes more than the limit of {MAX_WALLS:,} boxes; crop it, or clean it of specks")
    rectangles.flags.writeable = False
    return Occupancy(grid, rectangles)
