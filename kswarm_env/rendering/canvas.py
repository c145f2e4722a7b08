"""A Pillow image that is drawn on in metres."""

import functools
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from kswarm_env.machinery.arrays import Array
from kswarm_env.rendering import style

_OVERSAMPLING = 2  # Pillow does not smooth edges; shrinking a larger image does
_FAR = 1e5  # px; Pillow's time grows with a shape's size, even off the image


@functools.cache
def tint(colour: str, strength: float) -> str:
    """Return a colour mixed with white; at strength 1 it is unchanged."""
    return "#" + "".join(f"{round(255 + (part - 255) * strength):02x}" for part in ImageColor.getrgb(colour))


@functools.lru_cache(maxsize=512)
def _lettering(text: str, size: int) -> Image.Image:
    font = ImageFont.load_default(size)
    mask = Image.new("L", (int(font.getlength(text)) + 1, round(1.3 * size)))
    ImageDraw.Draw(mask).text((0, 0), text, 255, font)
    return mask


def write(image: Image.Image, x: float, y: float, text: str, colour: str, size: int = 13, right: bool = False) -> int:
    """Write text from a top left corner, or up to a top right one, and return its width. All are in pixels."""
    mask = _lettering(text, size)
    image.paste(colour, (round(x) - right * mask.width, round(y)), mask)
    return mask.width


class Canvas:
    """Shows two axes of a box (2, 3). Points are (..., 3) in m; line widths are in pixels."""

    def __init__(self, box: Array, axes: list[int], pixels_per_metre: float) -> None:
        self.box, self.axes, self.pixels_per_metre = box, axes, pixels_per_metre
        width, height = (max(1, round(side * pixels_per_metre)) for side in np.ptp(box, axis=0)[axes])
        self._image = Image.new("RGB", (width * _OVERSAMPLING, height * _OVERSAMPLING), style.BEYOND_WALLS)
        self._draw, self._scale = ImageDraw.Draw(self._image), pixels_per_metre * _OVERSAMPLING
        self._corner = np.array([box[0, axes[0]], box[1, axes[1]]])

    def _pixels(self, points: Array) -> Array:
        return ((points[..., self.axes] - self._corner) * (self._scale, -self._scale)).clip(-_FAR, _FAR)

    def rectangle(self, box: Array, fill: str | None, outline: str) -> None:
        """Draw a box (2, 3)."""
        self._draw.rectangle(np.sort(self._pixels(box), axis=0).ravel().tolist(), fill, outline, _OVERSAMPLING)

    def polygons(self, corners: Array, fills: Sequence[str]) -> None:
        """Fill polygons (count, corners, 3)."""
        for polygon, fill in zip(self._pixels(corners), fills, strict=True):
            self._draw.polygon(polygon.ravel().tolist(), fill)

    def lines(self, paths: Array, colours: Sequence[str], width: float) -> None:
        """Draw paths (count, points, 3), without their NaN points."""
        pixels = self._pixels(paths)
        known = np.isfinite(pixels.sum(axis=-1))
        for path, kept, colour in zip(pixels, known, colours, strict=True):
            corners = path[kept].ravel().tolist()
            if len(corners) >= 4:
                self._draw.line(corners, colour, round(width * _OVERSAMPLING))

    def circles(
        self, centres: Array, radii: Array | float, fills: Sequence[str | None], edges: Sequence[str], width: float = 1
    ) -> None:
        """Draw a circle at each centre (count, 3), never too small to see."""
        pixels = self._pixels(centres)
        reach = (np.reshape(radii, (-1, 1)) * self._scale).clip(1.5 * _OVERSAMPLING, _FAR)
        for corners, fill, edge in zip(np.hstack([pixels - reach, pixels + reach]).tolist(), fills, edges, strict=True):
            self._draw.ellipse(corners, fill, edge, round(width * _OVERSAMPLING))

    def label(self, point: Array, text: str, colour: str) -> None:
        """Write above and to the right of a point."""
        x, y = self._pixels(point)
        write(self._image, x, y - 13 * _OVERSAMPLING, text, colour, 11 * _OVERSAMPLING)

    def finish(self, note: str) -> Image.Image:
        """Return the image, with a note in its corner."""
        image = self._image.reduce(_OVERSAMPLING)
        width, height = image.size
        image.paste(style.FLOOR, (2, height - 17, _lettering(note, 11).width + 9, height - 2))
        ImageDraw.Draw(image).rectangle((0, 0, width - 1, height - 1), None, tint(style.OBSTACLE, 0.35))
        write(image, 6, height - 16, note, style.FORECAST, 11)
        return image
