"""Puts an observation together: the values of its kind, then a list of blocks, each held to its shape."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.block import Block
from kswarm_env.core.observing.encoder import Encoder
from kswarm_env.core.observing.layout import Layout, Part
from kswarm_env.core.observing.registry import make_block
from kswarm_env.core.perception.view import View
from kswarm_env.errors import ExtensionError
from kswarm_env.inputs.plugins import checked_call
from kswarm_env.machinery.arrays import Array


class Observer:
    """The `blocks`, by name, of one batch. `sample` returns a view of a spare world, on which widths are found out."""

    def __init__(
        self,
        blocks: Mapping[str, Any],
        briefing: Briefing,
        sample: Callable[[], View],
        encoder: Encoder | None = None,
    ) -> None:
        self._blocks = {name: make_block(block, briefing) for name, block in blocks.items()}
        self._encoder, self._all = encoder, np.arange(briefing.num_worlds)
        parts = (_try_out(name, block, sample()) for name, block in blocks.items())
        self.layout = Layout(parts, encoder.name if encoder else "raw")

    def fill(
        self,
        observations: Array,
        look: Callable[[], View],
        worlds: Array | slice = slice(None),
        raw: Array | None = None,
    ) -> None:
        """Complete the `observations` (W, N, size) of some worlds. Each block gets a view of its own.

        Their first values are made of `raw`, unless they are the raw ones and are already in place.
        """
        if self._encoder and raw is not None:
            self._encoder.write(observations, raw, self._all[worlds], look)
        for part in self.layout.parts:
            shape = (*observations.shape[:2], part.width)
            values = checked_call(f"block {part.name}", self._blocks[part.name], look(), shape)
            observations[worlds, :, self.layout[part.name]] = values[worlds]


def _try_out(name: str, block: Any, view: View) -> Part:
    spare = make_block(block, view.briefing)
    width = np.shape(checked_call(f"block {name}", spare, view, (*view.active.shape, None)))[-1]
    if not width:
        raise ExtensionError(f"block {name} returned no values")
    bounds = getattr(spare, "bounds", Block.bounds)
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise ExtensionError(f"block {name} has the bounds {bounds!r:.40}, but two numbers, low and high, are needed")
    return Part(name, width, (low, high))
