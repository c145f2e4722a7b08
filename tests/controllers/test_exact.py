import numpy as np
import pytest
from enumeration import enumerate_sequences, random_problem, solver_for

from kswarm_baselines.planning.polytope import corner_ratio, facet_normals


@pytest.mark.parametrize("planar", [True, False])
@pytest.mark.parametrize("dt", [0.01, 0.2])
def test_branch_and_bound_equals_enumeration(planar, dt):
    rng, infeasible, constrained = np.random.default_rng([planar, round(100 * dt)]), 0, 0
    for _ in range(300):
        case = random_problem(rng, planar, dt, nearest=0.238 if dt < 0.1 else 0.2)
        violations, costs = enumerate_sequences(*case)
        (violation, cost), plan = solver_for(*case)()
        modes = case[0].modes
        chosen = np.ravel_multi_index(np.searchsorted(modes, plan), [len(modes)] * 4)
        assert (violation, cost) == pytest.approx((violations[chosen], costs[chosen]), abs=1e-12)
        assert violation == violations.min()
        assert cost == pytest.approx(costs[violations == violation].min(), abs=1e-12)
        infeasible += violation > 0
        constrained += violation == 0 and cost > costs.min() + 1e-9
    assert infeasible > 30
    assert constrained > 30


@pytest.mark.parametrize("planar", [True, False])
@pytest.mark.parametrize("facets", [4, 7, 16])
def test_polytopes_hold_their_sphere_and_lie_within_their_corners(planar, facets):
    normals = facet_normals(facets, planar)
    np.testing.assert_allclose(np.linalg.norm(normals, axis=1), 1)
    directions = np.random.default_rng(0).normal(size=(50_000, 3)) * [1, 1, not planar]
    reach = np.linalg.norm(directions, axis=1) / (directions @ normals.T).max(axis=1)
    assert reach.min() >= 1
    assert 0.98 * corner_ratio(normals, planar) < reach.max() <= corner_ratio(normals, planar)
