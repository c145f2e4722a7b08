"""Keeps each world's crowd as samples, where the replay of recorded obstacles finds them."""

import math

import numpy as np

from kswarm_env.core.scene.crowd.visits import EPISODE, PARTY_ODDS, SAMPLE_TIME, Scratch, generate_crowds
from kswarm_env.core.scene.crowd.walking import HASTE, PARTY, PERSON, SQUARE
from kswarm_env.core.state import RECORDED, SAMPLE
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.records import filled
from kswarm_env.machinery.streams import LAYOUT, derive
from kswarm_env.machinery.threads import run_split
from kswarm_env.scenario.schema import Scenario
from kswarm_env.scenario.tables import Crowd

# An obstacle is absent for both of these between two people. Sensors forget after 1 s, predictors after 1 s or 8 ticks.
_REST_SECONDS, _REST_STEPS = 3.0, 10
_SPARE_SECONDS = 10.0  # walked beyond the time limit, for `true_future`


class CrowdReplay:
    """A scenario's crowd. There are more obstacles than people, since each rests before it is somebody else.

    Each world has two blocks of samples to its name, so that a new episode is written beside the one being flown.
    """

    def __init__(self, scenario: Scenario, crowd: Crowd) -> None:
        self._count, self._rate = crowd.count, scenario.obstacle_speed_scale
        self.radius, self.top_speed = crowd.radius, HASTE * crowd.speed[1] * self._rate  # m, m/s
        rest = max(_REST_SECONDS, _REST_STEPS * scenario.dt) * self._rate  # s of the crowd's own time
        sides = np.ptp(scenario.bounds, axis=0)[:2] + 4 * crowd.radius
        resting = crowd.count * (rest + SAMPLE_TIME) * float(np.mean(crowd.speed) / sides.min())  # were nobody to stop
        self.num_slots = crowd.count + math.ceil(resting + 2 * math.sqrt(resting)) + len(PARTY_ODDS)
        duration = (scenario.max_steps * scenario.dt + _SPARE_SECONDS) * self._rate
        self._length = math.ceil(duration / SAMPLE_TIME) + 1
        self.bytes_per_world = 2 * self.num_slots * self._length * SAMPLE.itemsize
        first = sum(group.count for group in scenario.obstacles)
        self._slots = slice(first, first + self.num_slots)
        square = {
            "center": complex(*scenario.center),
            "half": complex(*sides) / 2,
            "height": scenario.box()[:, 2].mean(),
            "radius": crowd.radius,
            "speed": crowd.speed,
            "rest": math.ceil(rest / SAMPLE_TIME),
        }
        self._square = filled(SQUARE, 1, square)

    def allocate(self, shared: Array, obstacles: Array) -> Array:
        """Return the `shared` samples, followed by room for the crowds of the worlds that have `obstacles` (W, M)."""
        self._flown, self._offset = obstacles, len(shared)
        self._samples = np.zeros(len(shared) + 2 * len(obstacles) * self.num_slots * self._length, SAMPLE)
        self._samples[: len(shared)] = shared
        return self._samples

    def assign(self, obstacles: Array, seeds: Array) -> None:
        """Generate the crowds of the uint64 `seeds` (E,), and have their slots of `obstacles` (E, M) replay them."""
        firsts = np.arange(self._offset, len(self._samples), self._length).reshape(-1, self.num_slots)
        free = np.flatnonzero(~np.isin(firsts[:, 0], self._flown["first"][:, self._slots.start]))[: len(seeds)]
        own = obstacles[:, self._slots]
        own["motion"], own["speed"] = RECORDED, self._rate
        own["first"], own["stop"] = firsts[free], firsts[free] + self._length
        self.draw(obstacles, seeds, 0)

    def draw(self, obstacles: Array, seeds: Array, number: int) -> None:
        """Write each seed's crowd of that number where its `obstacles` were assigned to replay from."""
        blocks = self._samples[self._offset :].reshape(-1, self.num_slots, self._length)
        own = (obstacles["first"][:, self._slots.start] - self._offset) // blocks[0].size
        episodes = filled(EPISODE, len(seeds), {"stream": derive(derive(seeds, LAYOUT), 1 + number), "block": own})
        run_split(self._generate, len(seeds), 1, episodes, blocks)

    def _generate(self, start: int, stop: int, episodes: Array, blocks: Array) -> None:
        scratch = Scratch(np.zeros(self._count, PERSON), np.zeros(self._count, PARTY), np.zeros(self.num_slots, int))
        generate_crowds(start, stop, self._square, episodes, scratch, blocks)
