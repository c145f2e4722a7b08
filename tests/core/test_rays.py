import numpy as np
import pytest
from support import staged, started


def rays_in_a_cell(field_of_view, **keys):
    """Return eight rays a ring, of a turned UAV that has a side of the arena in range all round."""
    cell = {"area": [1.0, 1.0, 1.0], "wall_margin": 0.0, "starts.yaw": 2.0, "noise_scale": 1.0}
    start = [0.0, 0.0, 0.0 if keys.get("planar", True) else 0.5]
    scenario = staged([start], [start], observe=["rays,count=8"], **cell, **keys)
    return started(scenario, sensing={"field_of_view": field_of_view}).worlds.observations[0, 0, 110:]


@pytest.mark.parametrize(
    ("field_of_view", "seen"),
    [(0.1, [0]), (np.pi / 2, [0, 1, 7]), (np.pi, [0, 1, 2, 6, 7]), (6.2, [0, 1, 2, 3, 5, 6, 7])],
)
def test_only_rays_in_the_field_of_view_have_echoes_and_those_are_unchanged(field_of_view, seen):
    limited, all_round = rays_in_a_cell(field_of_view), rays_in_a_cell(2 * np.pi)
    assert (all_round < 1).all()
    np.testing.assert_array_equal(limited, np.where(np.isin(range(8), seen), all_round, 1))


def test_in_3d_the_field_of_view_is_a_cone():
    # The rays 45° to the side are 52° off the heading in the upper and the lower ring.
    assert np.flatnonzero(rays_in_a_cell(np.radians(100), planar=False) < 1).tolist() == [0, 8, 9, 15, 16]
