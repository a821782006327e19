"""Counter-based random numbers: each is a hash of the seed, a stream's name, a drone and an index.

No draw depends on any other, so changing the estimator leaves the sensor noise as it was, and a world's
noise is the same in any batch.
"""

import math
import zlib
from statistics import NormalDist
from typing import Any

import numpy as np

from swarmframe.base.arrays import Floats, Keys
from swarmframe.base.kernel import inline, kernel

_CELLS = 4096
_STARTS = np.array([NormalDist().inv_cdf(max(cell, 1) / _CELLS) for cell in range(_CELLS)])
_SLOPES = np.diff(_STARTS) / 512
_TAIL = np.array([NormalDist().inv_cdf((step + 0.5) / (512 * _CELLS)) for step in range(512)])


@inline
def fold(key: np.uint64, index: int) -> np.uint64:
    """A new key for each index: the SplitMix64 hash of Steele, Lea and Flood."""
    z = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform(key: np.uint64, index: int) -> float:
    """Uniform in (0, 1), ends excluded."""
    return (float(np.int64(fold(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@inline
def three_normals(key: np.uint64, index: int) -> tuple[float, float, float]:
    """Standard normals from 21 bits of one hash each, so they reach to 5 σ."""
    bits = np.int64(fold(key, index) >> np.uint64(1))
    return _quantile(bits & 0x1FFFFF), _quantile((bits >> 21) & 0x1FFFFF), _quantile(bits >> 42)


@inline
def normal(key: np.uint64, index: int) -> float:
    return three_normals(key, index)[0]


@inline
def _quantile(bits: Any) -> float:
    """Straight lines between the quantiles of 4096 cells, but in the tails, where they bend too much."""
    cell, within = bits >> 9, bits & 511
    if 0 < cell < _CELLS - 1:
        return _STARTS[cell] + (within + 0.5) * _SLOPES[cell]
    return -_TAIL[within] if cell else _TAIL[within]


def stream(seeds: Keys, name: str, count: int = 1) -> Keys:
    """The keys of one named stream: `count` for each world's seed, (worlds * count,)."""
    keys = np.empty((len(seeds), count), np.uint64)
    _fill_keys(seeds, zlib.crc32(name.encode()), keys)
    return keys.reshape(-1)


def uniforms(keys: Keys, *shape: int) -> Floats:
    """Uniform in (-1, 1), (len(keys), *shape). Each row depends on its own key alone."""
    values = np.empty((len(keys), math.prod(shape)))
    _fill_values(keys, False, values)
    return values.reshape(len(keys), *shape)


def normals(keys: Keys, *shape: int) -> Floats:
    """Standard normal, (len(keys), *shape). Each row depends on its own key alone."""
    values = np.empty((len(keys), math.prod(shape)))
    _fill_values(keys, True, values)
    return values.reshape(len(keys), *shape)


@kernel
def _fill_keys(seeds: Keys, name: int, keys: Keys) -> None:
    for world in range(keys.shape[0]):
        for member in range(keys.shape[1]):
            keys[world, member] = fold(fold(fold(seeds[world], 0), name), member)


@kernel
def _fill_values(keys: Keys, gaussian: bool, values: Floats) -> None:
    for row in range(values.shape[0]):
        for k in range(values.shape[1]):
            values[row, k] = normal(keys[row], k) if gaussian else 2 * uniform(keys[row], k) - 1
