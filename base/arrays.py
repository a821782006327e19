"""Array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Keys = NDArray[np.uint64]


def identities(*shape: int) -> Floats:
    """Identity poses, (*shape, 4, 4)."""
    poses = np.zeros((*shape, 4, 4))
    poses[...] = np.eye(4)
    return poses
