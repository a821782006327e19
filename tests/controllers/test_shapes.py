import numpy as np
import pytest
from scipy.spatial.distance import pdist

from swarmframe.base import InputError
from swarmframe.controllers import make_shape


@pytest.mark.parametrize("count", [2, 3, 8, 32])
@pytest.mark.parametrize("shape", ["line", "circle", "vee", "grid", "cube", "sphere"])
def test_slots_are_spaced_centred_and_start_at_height_zero(shape, count):
    slots = make_shape(shape, count, spacing=0.7)
    assert slots.shape == (count, 3)
    assert pdist(slots).min() == pytest.approx(0.7)
    assert [*slots[:, :2].mean(0), slots[:, 2].min()] == pytest.approx([0, 0, 0], abs=1e-12)


def test_a_circle_has_the_radius_of_a_regular_polygon():
    assert np.linalg.norm(make_shape("circle", 8), axis=1) == pytest.approx(0.5 / np.sin(np.pi / 8))


def test_own_points_keep_their_size_and_must_match_the_team():
    points = [[0, 0, 1], [3, 4, 1]]
    assert pdist(make_shape(points, 2, spacing=0.1)) == pytest.approx(5)
    with pytest.raises(InputError, match="needs 3 points"):
        make_shape(points, 3)
