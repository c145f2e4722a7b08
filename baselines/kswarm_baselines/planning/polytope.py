"""The polytopes that stand in for safety spheres."""

import math

import numpy as np

from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import dot, load


def facet_normals(facets: int, planar: bool) -> Array:
    """Return the unit normals η, shape (γ, 3), of a polytope with `facets` sides around its equator.

    The first faces +x. In 3-D, rings of facets about as far apart continue up and down to a cap at each pole.
    """
    rings = 1 if planar else max(1, round(facets / 4))
    normals = [] if planar else [(0.0, 0.0, 1.0), (0.0, 0.0, -1.0)]
    for ring in sorted(range(1 - rings, rings), key=abs, reverse=True):
        latitude = ring * math.pi / (2 * rings)
        count = facets if ring == 0 else 4 * math.ceil(facets * math.cos(latitude) / 4)
        for angle in np.arange(count)[::-1] * math.tau / count:
            level = math.cos(latitude)
            normals.append((level * math.cos(angle), level * math.sin(angle), math.sin(latitude)))
    return np.array(normals[::-1])


@inline
def most_restrictive_plane(normals: Array, offset: Vector) -> float:
    """Return max over μ of η_μᵀ · offset. A point is outside the polytope if this is at least the plane distance d."""
    furthest = -math.inf
    for facet in range(len(normals)):
        furthest = max(furthest, dot(load(normals[facet]), offset))
    return furthest


def corner_ratio(normals: Array, planar: bool) -> float:
    """Return how many times further from the centre the polytope's corners are than its facets."""
    if planar:
        return 1 / math.cos(math.pi / len(normals))
    from scipy.spatial import ConvexHull

    # Corners are the poles of the facets of the normals' hull.
    return float(1 / np.abs(ConvexHull(normals).equations[:, 3]).min())
