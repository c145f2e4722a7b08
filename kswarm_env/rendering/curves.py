"""The figures of distances against time, with their minima and the safety line."""

import itertools

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kswarm_env.evaluation.episode import Episode
from kswarm_env.machinery.arrays import Array
from kswarm_env.rendering import style
from kswarm_env.rendering.distances import Encounters, Nearest, swept_distance
from kswarm_env.rendering.scene import name_of

_MAX_PANELS = 8
_MAX_OBSTACLE_CURVES = 16
_MAX_PAIRS = 6


def obstacle_distances_figure(episode: Episode, encounters: Encounters) -> Figure | None:
    """Return a panel for each UAV, or for those that came nearest to an obstacle; None without obstacles."""
    nearest, count = encounters.obstacles, len(episode.goals)
    if nearest.closest() is None:
        return None
    chosen = _worst(nearest)
    across = min(2, count)
    rows = -(-len(chosen) // across)
    figure = Figure((10.4, max(2.1 * rows + 1.1, 4.0)), layout="constrained")
    radii = episode.obstacle_radii[np.isfinite(episode.obstacles[..., 0]).any(axis=0)]
    times, colours = _times(episode), style.uav_colours(count)
    for index, uav in enumerate(chosen):
        axes = figure.add_subplot(rows, across, index + 1)
        curves = _distances(episode.obstacles - episode.poses[:, uav, None, :3])
        near = np.nan_to_num(curves, nan=np.inf).min(axis=0).argsort()[:_MAX_OBSTACLE_CURVES]
        axes.plot(times, curves[:, near], color="#c0c7d1", lw=0.7)[0].set_label("each obstacle")
        axes.plot(times, nearest.distance[:, uav], color=colours[uav], lw=1.6, label="the nearest")
        _mark(axes, times, nearest.distance[:, uav], nearest.touching[:, uav], episode.radii[uav] + radii)
        rank = f" (worst {len(chosen)} of {count:,})" if count > len(chosen) else ""
        axes.set_title(f"{name_of(episode, uav)} and obstacles{rank * (index == 0)}", loc="left")
    _add_key(figure)
    return figure


def uav_distances_figure(episode: Episode, encounters: Encounters) -> Figure | None:
    """Return the distances of every pair of UAVs, or of those that came nearest; None for a lone UAV."""
    nearest, times, count = encounters.uavs, _times(episode), len(episode.goals)
    if nearest.closest() is None:
        return None
    figure = Figure((8.6, 4.6), layout="constrained")
    axes, pairs = figure.add_subplot(), _closest_pairs(nearest)
    if count > 2:
        axes.plot(times, nearest.distance.min(axis=1), color=style.INK, lw=3.5, alpha=0.25, label="the nearest pair")
    for (one, other), colour in zip(pairs, style.UAV_COLOURS, strict=False):
        curve = _distances(episode.poses[:, one, :3] - episode.poses[:, other, :3])
        axes.plot(times, curve, color=colour, lw=1.2, label=f"UAVs {one} and {other}")
    radii = np.sort(episode.radii)
    limits = np.array([radii[:2].sum(), radii[-2:].sum()])
    _mark(axes, times, nearest.distance.min(axis=1), nearest.touching.max(axis=1), limits)
    total = count * (count - 1) // 2
    share = f": {len(pairs)} close pairs of {total:,}" if total > len(pairs) else ""
    axes.set_title(f"Distances between UAVs{share}", loc="left")
    _add_key(figure)
    return figure


def wall_distances_figure(episode: Episode, encounters: Encounters) -> Figure | None:
    """Return each UAV's distance from the nearest wall, or that of those that came nearest; None without walls."""
    nearest, times, count = encounters.walls, _times(episode), len(episode.goals)
    if nearest is None:
        return None
    figure, chosen = Figure((8.6, 4.6), layout="constrained"), _worst(nearest)
    axes = figure.add_subplot()
    for place, uav in enumerate(chosen):
        lap, hue = divmod(uav if count <= style.MAX_NAMED_UAVS else place, len(style.UAV_COLOURS))
        colour, dashes = style.UAV_COLOURS[hue], ("-", "-.", ":")[lap]  # colours repeat
        axes.plot(times, nearest.distance[:, uav], color=colour, ls=dashes, lw=1.2, label=name_of(episode, uav))
    distances, touching = nearest.distance[:, chosen].ravel(), nearest.touching[:, chosen].ravel()
    _mark(axes, np.repeat(times, len(chosen)), distances, touching, episode.radii[chosen])
    rank = f" (worst {len(chosen)} of {count:,})" if count > len(chosen) else ""
    axes.set_title(f"From each UAV's centre to the nearest wall{rank}", loc="left")
    _add_key(figure)
    return figure


def _worst(nearest: Nearest) -> list[int]:
    """Return the UAVs to show: those that collided, then those that came nearest."""
    return sorted(np.lexsort((nearest.distance.min(axis=0), ~nearest.touching.any(axis=0)))[:_MAX_PANELS].tolist())


def _times(episode: Episode) -> Array:
    return episode.dt * np.arange(1, len(episode.poses))


def _distances(offsets: Array) -> Array:
    return swept_distance(offsets[:-1], offsets[1:])


def _closest_pairs(nearest: Nearest) -> list[tuple[int, int]]:
    count = nearest.distance.shape[1]
    if count * (count - 1) // 2 <= _MAX_PAIRS:
        return list(itertools.combinations(range(count), 2))
    partners = nearest.other[nearest.distance.argmin(axis=0), np.arange(count)].tolist()
    order = nearest.distance.min(axis=0).argsort().tolist()
    return list(dict.fromkeys((min(uav, partners[uav]), max(uav, partners[uav])) for uav in order))[:_MAX_PAIRS]


def _mark(axes: Axes, times: Array, distances: Array, touching: Array, limits: Array) -> None:
    """Draw the safety line, the collisions and the minimum. `limits` holds the distances at which bodies touch."""
    low, high, step = limits.min(), limits.max(), distances.argmin()
    span = f"{low:.4g} m" if low == high else f"{low:.3g} to {high:.3g} m, by radius"
    axes.axhline(high, color=style.COLLISION, ls="--", lw=1, label=f"safety line, {span}")
    if low < high:
        axes.axhspan(low, high, color=style.COLLISION, alpha=0.08, lw=0)
    if touching.any():
        axes.plot(times[touching], distances[touching], ".", color=style.COLLISION, ms=4, label="collision")
    axes.plot(times[step], distances[step], "o", mfc="none", mec=style.INK, ms=8, clip_on=False, gid="minimum")
    axes.set_title(f"○ min {distances[step]:.3f} m at {times[step]:.4g} s", loc="right")
    top = max(8 * low, 2 * high, 1.1 * distances[np.isfinite(distances)].max())
    axes.set(xlim=(0, times[-1]), ylim=(0, top), xlabel="time (s)", ylabel="distance (m)")


def _add_key(figure: Figure) -> None:
    entries: dict[str, Artist] = {}
    for axes in reversed(figure.axes):
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=min(5, len(entries)))
