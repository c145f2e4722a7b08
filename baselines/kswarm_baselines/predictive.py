"""The observation `predictive`."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from kswarm_baselines.forecast_block import Forecast
from kswarm_baselines.primitives.risks import RISK_FEATURES, RISK_WIDTHS, Sight, sight_of, write_risks
from kswarm_baselines.primitives.symmetry import BODY_FRAME
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.boxes import Boxes
from kswarm_env.core.observing.compact import Compact
from kswarm_env.core.observing.layout import Layout, Part
from kswarm_env.core.observing.motion import Motion
from kswarm_env.core.observing.probes import f32
from kswarm_env.core.perception.view import View
from kswarm_env.core.state import State
from kswarm_env.core.vehicles.inertia import has_inertia
from kswarm_env.core.walls.wall_map import WallMap
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.threads import run_split

_START, _RISKS = sum(Compact.widths.values()), sum(RISK_WIDTHS.values())
_UAVS_PER_THREAD = 128


class Predictive(Compact):
    """`compact`, and how safe each way to set out is under the learned forecasts: the one for fast obstacles."""

    name = "predictive"
    widths: ClassVar = Compact.widths | RISK_WIDTHS

    def __init__(self, briefing: Briefing, state: State, wall_map: WallMap | None) -> None:
        super().__init__(briefing, state, wall_map)
        self._blocks = {"forecast": Forecast(briefing), "motion": Motion(briefing), "boxes": Boxes(briefing)}
        self._instant = np.array([not has_inertia(each) for each in briefing.airframes.view(np.recarray)])
        self._layout: Layout | None = None

    def write(self, observations: Array, raw: Array, worlds: Array, look: Callable[[], View]) -> None:
        super().write(observations, raw, worlds, look)
        view = look()
        blocks = {name: block(view) for name, block in self._blocks.items()}
        blocks["motion"][:, self._instant, :3] = 0.0  # there the velocity would only tell the last input
        self._layout = self._layout or Layout(Part(name, values.shape[-1]) for name, values in blocks.items())
        rows, grain = np.concatenate([raw, *blocks.values()], axis=-1), -(-_UAVS_PER_THREAD // raw.shape[1])
        run_split(_write_part, len(worlds), grain, worlds, rows, self._layout, observations)


def _write_part(start: int, stop: int, worlds: Array, rows: Array, layout: Layout, observations: Array) -> None:
    _write(rows, sight_of(layout), worlds[start:stop], np.empty(RISK_FEATURES, f32), observations)


@kernel
def _write(rows: Array, sight: Sight, worlds: Array, risks: Array, observations: Array) -> None:
    for world in worlds:
        for uav in range(rows.shape[1]):
            seen, row = rows[world, uav], observations[world, uav, _START:]
            write_risks(risks, seen, sight, BODY_FRAME, (seen[0], seen[1], seen[2]))
            for entry in range(_RISKS):  # they go from 0 to 2; as in `compact`, more is better
                row[entry] = min(max(f32(1) - risks[entry], f32(-1)), f32(1))
