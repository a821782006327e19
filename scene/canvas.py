"""Smooth, translucent 2D drawing. Pillow does not smooth edges, so it draws larger and the picture is shrunk."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from swarmframe.base.arrays import Floats

_FINER = 3
_FARTHEST = 20_000  # pixels; Pillow walks the whole length of a line, even outside the picture


class Canvas:
    """Positions and widths are in pixels of the finished picture, and colours in 0..1."""

    def __init__(self, size: tuple[int, int], background: Floats) -> None:
        self._background = _ink(background)[:3]
        self._image = Image.new("RGB", (size[0] * _FINER, size[1] * _FINER), self._background)
        self._draw = ImageDraw.Draw(self._image, "RGBA")

    def picture(self) -> NDArray[np.uint8]:
        return np.array(self._image.reduce(_FINER))

    def segments(self, ends: Floats, colours: Floats, width: float) -> None:
        """Ends (m, 2, 2), and colours with their opacity (m, 4)."""
        start, step = ends[:, :1], ends - ends[:, :1]
        length = np.abs(step).max((1, 2), keepdims=True, initial=_FARTHEST)
        ends = np.clip(start + step * (_FARTHEST / length), -3 * _FARTHEST, 3 * _FARTHEST)
        inks, thickness = np.rint(255 * colours).astype(int).tolist(), _thickness(width)
        for line, ink in zip((_FINER * ends).reshape(-1, 4).tolist(), inks, strict=True):
            self._draw.line(line, tuple(ink), thickness)

    def line(self, points: Floats, colour: Floats, opacity: float, width: float) -> None:
        self._draw.line(_flat(points), _ink(colour, opacity), _thickness(width))

    def polygon(self, points: Floats, colour: Floats, opacity: float) -> None:
        self._draw.polygon(_flat(points), _ink(colour, opacity))

    def dot(self, centre: Floats, radius: float, colour: Floats) -> None:
        self._draw.ellipse(_flat(np.array([centre - radius, centre + radius])), _ink(colour))

    def text(self, at: tuple[float, float], text: str, size: int, colour: Floats, anchor: str = "lm") -> None:
        halo: dict[str, Any] = {"stroke_width": 2 * _FINER, "stroke_fill": self._background}
        self._draw.text((at[0] * _FINER, at[1] * _FINER), text, _ink(colour), _font(size), anchor, **halo)

    def text_width(self, text: str, size: int) -> float:
        return float(_font(size).getlength(text)) / _FINER


def _flat(points: Floats) -> list[float]:
    return [_FINER * value for value in points.ravel().tolist()]


def _ink(colour: Floats, opacity: float = 1.0) -> tuple[int, ...]:
    return tuple(round(255 * value) for value in (*colour.tolist(), opacity))


def _thickness(width: float) -> int:
    return max(round(_FINER * width), 1)


@functools.cache
def _font(size: int) -> Any:
    return ImageFont.load_default(_FINER * size)
