"""Where an observation keeps what."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

from kswarm_env.core.observing.registry import find_encoder
from kswarm_env.core.observing.standard import OBSERVATION_SIZE
from kswarm_env.errors import KSwarmError
from kswarm_env.scenario.schema import OBSERVATIONS


class Part(NamedTuple):
    """One block's share of an observation."""

    name: str  # as in the scenario's `observe`, settings included
    width: int
    bounds: tuple[float, float] = (-math.inf, math.inf)


class Layout(Mapping[str, slice]):
    """The slices of an observation by name: those of its kind, then one for each block.

    Attributes:
        observation: Its kind: `"raw"`, `"compact"` or `"predictive"`.
        start: The number of values of that kind.
        parts: The blocks that follow them.
        size: The length of an observation.
    """

    observation, start = "raw", OBSERVATION_SIZE  # of one that was pickled before there were other kinds

    def __init__(self, parts: Iterable[Part] = (), observation: str = "raw") -> None:
        widths = find_encoder(observation).widths
        self.observation, self.start, self.parts, self.size = observation, sum(widths.values()), tuple(parts), 0
        self._slices: dict[str, slice] = {}
        for name, width in (*widths.items(), *(part[:2] for part in self.parts)):
            if name in self._slices or name in OBSERVATIONS:
                raise KSwarmError(f"the observation already has a part named {name!r}")
            self._slices[name] = slice(self.size, self.size + width)
            self.size += width

    @property
    def blocks(self) -> tuple[str, ...]:
        """The blocks' names: the `observe` that gives this layout."""
        return tuple(part.name for part in self.parts)

    @property
    def is_raw(self) -> bool:
        """Whether it begins with the raw values."""
        return self.observation == "raw"

    def as_json(self) -> list[list[Any]]:
        """Return what a file needs to say: the name and width of its kind, unless that is raw, and of each block."""
        kind = [] if self.is_raw else [[self.observation, self.start]]
        return kind + [[part.name, part.width] for part in self.parts]

    @classmethod
    def from_json(cls, stored: Any, source: object) -> Self:
        """Return the layout that `as_json` gave, read from `source`."""
        pairs = isinstance(stored, list) and all(isinstance(each, list) and len(each) == 2 for each in stored)
        if not (pairs and all(isinstance(name, str) and type(width) is int and width > 0 for name, width in stored)):
            raise KSwarmError(f"{source}: its list of observation blocks is damaged")
        parts = [Part(name, width) for name, width in stored]
        kind = parts.pop(0) if parts and parts[0].name in OBSERVATIONS else Part("raw", OBSERVATION_SIZE)
        layout = cls(parts, kind.name)
        if layout.start != kind.width:
            raise KSwarmError(f"{source}: its {kind.name} observation has {kind.width} values, not {layout.start}")
        return layout

    def require(self, other: "Layout", source: object) -> None:
        """Refuse `source`, whose layout is `other`, unless that is this one."""
        if other != self:
            raise KSwarmError(f"{source} has the observation layout {other}, but here it is {self}")

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._slices)

    def __len__(self) -> int:
        return len(self._slices)

    def __repr__(self) -> str:
        parts = [f"{self.observation} ({self.start})", *(f"{part.name} ({part.width})" for part in self.parts)]
        return f"[{' + '.join(parts)}]"
