"""The paper's figures, for any episode."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from kswarm_env.evaluation.episode import Episode
from kswarm_env.inputs.files import replacing
from kswarm_env.rendering import style
from kswarm_env.rendering.curves import obstacle_distances_figure, uav_distances_figure, wall_distances_figure
from kswarm_env.rendering.distances import Encounters, find_encounters
from kswarm_env.rendering.maps import paths_figure, snapshots_figure

_FIGURES = {
    "paths": paths_figure,
    "snapshots": snapshots_figure,
    "obstacle_distances": obstacle_distances_figure,
    "uav_distances": uav_distances_figure,
    "wall_distances": wall_distances_figure,
}
LOOK: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.edgecolor": style.OBSTACLE,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": style.GRID,
    "legend.frameon": False,
    "text.parse_math": False,  # users' names are text
    "text.usetex": False,
}


def draw_figures(
    episode: Episode, upper_bound: bool = False, encounters: Encounters | None = None
) -> Iterator[tuple[str, Figure]]:
    """Yield each figure with its name, but for those that would be empty."""
    encounters = encounters or find_encounters(episode)
    title = style.shortened(f"{episode.policy} on {episode.scenario}, seed {episode.seed}", 70)
    for name, draw in _FIGURES.items():
        with matplotlib.rc_context(LOOK):
            figure = draw(episode, encounters)
            if figure is None:
                continue
            figure.suptitle(title + "\n(upper bound: it sees the obstacles' true future)" * upper_bound, weight="bold")
        yield name, figure


def write_figures(
    episode: Episode, folder: Path, upper_bound: bool = False, encounters: Encounters | None = None, suffix: str = "png"
) -> list[Path]:
    """Write the figures into a folder as png, pdf or svg, and return their paths."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for name, figure in draw_figures(episode, upper_bound, encounters):
        paths.append(folder / f"{name}.{suffix}")
        with replacing(paths[-1]) as draft, matplotlib.rc_context(LOOK):
            figure.savefig(draft, format=suffix, dpi=130)
    return paths
