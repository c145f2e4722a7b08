"""Where an observation keeps what."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

from kswarm_env.core.observing.standard import OBSERVATION_LAYOUT, OBSERVATION_SIZE
from kswarm_env.errors import KSwarmError


class Part(NamedTuple):
    """One block's share of an observation."""

    name: str  # as in the scenario's `observe`, settings included
    width: int
    bounds: tuple[float, float] = (-math.inf, math.inf)


class Layout(Mapping[str, slice]):
    """The slices of an observation by name: the standard ones, then one for each block.

    Attributes:
        parts: The blocks that follow the standard values.
        size: The length of an observation.
    """

    def __init__(self, parts: Iterable[Part] = ()) -> None:
        self.parts, self._slices, self.size = tuple(parts), dict(OBSERVATION_LAYOUT), OBSERVATION_SIZE
        for part in self.parts:
            if part.name in self._slices:
                raise KSwarmError(f"the observation already has a part named {part.name!r}")
            self._slices[part.name] = slice(self.size, self.size + part.width)
            self.size += part.width

    @property
    def blocks(self) -> tuple[str, ...]:
        """The blocks' names: the `observe` that gives this layout."""
        return tuple(part.name for part in self.parts)

    def as_json(self) -> list[list[Any]]:
        """Return each block's name and width, which is all that a stored file needs to say."""
        return [[part.name, part.width] for part in self.parts]

    @classmethod
    def from_json(cls, stored: Any, source: object) -> Self:
        """Return the layout that `as_json` gave, read from `source`."""
        pairs = isinstance(stored, list) and all(isinstance(each, list) and len(each) == 2 for each in stored)
        if not (pairs and all(isinstance(name, str) and type(width) is int and width > 0 for name, width in stored)):
            raise KSwarmError(f"{source}: its list of observation blocks is damaged")
        return cls(Part(name, width) for name, width in stored)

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
        parts = [f"standard ({OBSERVATION_SIZE})", *(f"{part.name} ({part.width})" for part in self.parts)]
        return f"[{' + '.join(parts)}]"
