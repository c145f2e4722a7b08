import numba
import numpy as np

from kswarm_env.machinery.lanes import greatest, least, load_lanes, magnitudes, norm_squared, store_lanes, store_rounded


@numba.njit
def arithmetic(a, b, results, rounded):
    x, y = load_lanes(a), load_lanes(b)
    store_lanes(results[0], (x + y) * x - y / x * 0.3)
    store_lanes(results[1], least(greatest(x, y), 0.5))
    store_lanes(results[2], magnitudes(x))
    store_rounded(rounded, 1, x)
    return norm_squared(x)


def test_lanes_round_exactly_as_numpy_does():
    results, rounded = np.empty((3, 4)), np.full(5, 7.0, np.float32)
    for a, b in np.random.default_rng(0).normal(size=(200, 2, 4)):
        assert arithmetic(a, b, results, rounded) == a[0] * a[0] + a[1] * a[1] + a[2] * a[2]
        np.testing.assert_array_equal(results, [(a + b) * a - b / a * 0.3, np.maximum(a, b).clip(None, 0.5), abs(a)])
        np.testing.assert_array_equal(rounded, np.float32([7, *a[:3], 7]))
