"""The maps of ROS's map_server and Nav2: a YAML file, and the image that it names."""

import math
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import check_size, read_text
from kswarm_env.inputs.limits import MAX_MAP_CELLS
from kswarm_env.inputs.settings import validate
from kswarm_env.machinery.arrays import Array
from kswarm_env.maps.grid import FREE, OCCUPIED, UNKNOWN, Grid

_MAX_YAML_BYTES = 2**20
_MAX_SKEW = 0.5  # cells by which rounding the origin's yaw to a right angle may move a corner


class Description(BaseModel):
    """What the YAML file says. Keys that other tools add are ignored."""

    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    image: str
    resolution: float = Field(ge=1e-4, le=1e3)
    origin: tuple[float, float, float]
    negate: bool = False
    occupied_thresh: float = Field(ge=0, le=1)
    free_thresh: float = Field(ge=0, le=1)
    mode: Literal["trinary", "scale", "raw"] = "trinary"


def read_description(path: Path) -> Description:
    import yaml

    try:
        values = yaml.safe_load(read_text(path, _MAX_YAML_BYTES).expandtabs())
    except (yaml.YAMLError, RecursionError) as error:
        raise KSwarmError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict):
        raise KSwarmError(f"{path} is not a ROS map: it needs image, resolution, origin and two thresholds")
    return validate(Description, {key: values[key] for key in Description.model_fields if key in values}, str(path))


def read_map(path: Path, image: Path) -> Grid:
    """Return a map in its own frame. What is between the thresholds is unknown, also in the mode `scale`."""
    about = read_description(path)
    grey, opaque = _read_image(image)
    if about.mode == "raw":  # the value is a percentage
        chance, opaque = grey.round() / 100, opaque & (grey < 100.5)
    else:
        chance = (grey if about.negate else 255 - grey) / 255
    cells = np.full(grey.shape, UNKNOWN, np.uint8)
    cells[opaque & (chance <= about.free_thresh)] = FREE
    cells[opaque & (chance >= about.occupied_thresh)] = OCCUPIED
    (x, y, yaw), turns = about.origin, round(about.origin[2] / (math.pi / 2))
    if abs(yaw - turns * math.pi / 2) * math.hypot(*cells.shape) > _MAX_SKEW:
        raise KSwarmError(
            f"{path}: its origin has a yaw of {yaw:g} rad, but walls lie along the axes, so that must be a multiple "
            "of π/2. Set it to 0, and give positions in the image's own frame"
        )
    far = complex(*cells.shape[::-1]) * about.resolution * 1j**turns  # the opposite corner, from the origin
    corner = x + min(far.real, 0.0), y + min(far.imag, 0.0)
    return Grid(np.ascontiguousarray(np.rot90(cells, turns)[::-1]), corner, about.resolution)


def _read_image(path: Path) -> tuple[Array, Array]:
    """Return the greys, from 0 to 255, and which pixels are opaque. The top row comes first."""
    from PIL import Image

    check_size(path, 8 * MAX_MAP_CELLS)
    try:
        with (
            warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
            Image.open(path) as image,
        ):
            if image.width * image.height > MAX_MAP_CELLS:
                raise Image.DecompressionBombError
            return _greys(image)
    except Image.DecompressionBombError:
        raise KSwarmError(f"{path} has more than the limit of {MAX_MAP_CELLS:,} pixels") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise KSwarmError(f"{path} is not a whole image: {error}") from None


def _greys(image: Any) -> tuple[Array, Array]:
    if image.mode.startswith("I"):  # 16 bits, which Pillow would clip, not scale
        values = np.asarray(image)
        return values / 257, values != image.info.get("transparency", -1)
    pixels = np.asarray(image.convert("RGBA"))
    return (pixels[..., 0].astype(np.uint16) + pixels[..., 1] + pixels[..., 2]) / 3, pixels[..., 3] == 255
