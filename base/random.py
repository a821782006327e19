"""Counter-based random numbers: each is a hash of the seed, a stream's name, a drone and an index.

No draw depends on any other, so changing the estimator leaves the sensor noise as it was, and a world's
noise is the same in any batch.
"""

import math
import zlib
from statistics import NormalDist

import numpy as np

from swarmframe.base.arrays import Floats, Keys
from swarmframe.base.kernel import inline, kernel

_CELLS = 4096
_QUANTILES = np.array([NormalDist().inv_cdf(cell / _CELLS) for cell in range(1, _CELLS)])
_TAIL_START = float(_QUANTILES[-1])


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
def normal(key: np.uint64, index: int) -> float:
    """Standard normal, from a table of quantiles; beyond 3.5 σ, from the tail's asymptotic form."""
    place = uniform(key, index) * _CELLS
    cell = int(place)
    within = place - cell
    if 0 < cell < _CELLS - 1:
        return _QUANTILES[cell - 1] + within * (_QUANTILES[cell] - _QUANTILES[cell - 1])
    tail = math.sqrt(_TAIL_START * _TAIL_START - 1.88 * math.log(max(within, 1e-12)))
    return tail if cell else -tail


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
