"""Formation shapes for any team size."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree

from swarmframe.base.arrays import Floats
from swarmframe.base.errors import InputError, unknown


def make_shape(shape: str | Sequence[Sequence[float]], count: int, spacing: float = 1.0) -> Floats:
    """Slots (count, 3) in metres, centred in x and y, the lowest at z = 0.

    A named shape has `spacing` between its closest slots. A user's own points keep their size.
    """
    if isinstance(shape, str):
        if shape not in SHAPES:
            raise unknown("shape", shape, SHAPES)
        points = SHAPES[shape](np.arange(count, dtype=float))
        if count > 1:
            points *= spacing / KDTree(points).query(points, [2])[0].min()
    else:
        points = np.array(shape, float)
        if points.shape != (count, 3):
            raise InputError(f"a shape needs {count} points [x, y, z], one for each drone, got {points.shape}")
    return points - [*points[:, :2].mean(0), points[:, 2].min()]


def _line(k: Floats) -> Floats:
    return np.outer(k, [0, 1, 0])


def _circle(k: Floats) -> Floats:
    angle = math.tau * k / len(k)
    return np.column_stack([np.cos(angle), np.sin(angle), 0 * k])


def _vee(k: Floats) -> Floats:
    rank = np.ceil(k / 2)
    return np.column_stack([-rank, 0.7 * rank * (-1) ** k, 0 * k])


def _grid(k: Floats) -> Floats:
    side = math.ceil(math.sqrt(len(k)))
    return np.column_stack([k // side, k % side, 0 * k])


def _cube(k: Floats) -> Floats:
    side = math.ceil(len(k) ** (1 / 3) - 1e-9)
    return np.column_stack([k // side % side, k % side, k // side**2])


def _sphere(k: Floats) -> Floats:
    """A Fibonacci lattice."""
    z, angle = (2 * k + 1) / len(k) - 1, math.pi * (3 - math.sqrt(5)) * k
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])


SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "line": _line,
    "circle": _circle,
    "vee": _vee,
    "grid": _grid,
    "cube": _cube,
    "sphere": _sphere,
}
