"""A batch of worlds: the one core of which every API is a view."""

import functools
import secrets
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from kswarm_env.core.blueprint import Blueprint
from kswarm_env.core.observing.observer import Observer
from kswarm_env.core.observing.standard import OBSERVATION_SIZE
from kswarm_env.core.perception.view import Briefing, View
from kswarm_env.core.scene.obstacles import true_future
from kswarm_env.core.scoring.extra_terms import ExtraTerms
from kswarm_env.core.state import REWARD_TERMS
from kswarm_env.core.step import BEGIN, SKIP, step_worlds
from kswarm_env.core.vehicles.kinematics import action_mask
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.limits import MAX_SEED, MAX_STEPS, MAX_WORLDS, check_memory, check_whole
from kswarm_env.inputs.plugins import by_name
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.sharing import run_shared
from kswarm_env.machinery.streams import NEXT_EPISODE, NOISE, derive
from kswarm_env.scenario import ScenarioLike, load_scenario

DERIVED_SEEDS = 2**62  # episodes that follow on by themselves have seeds from here up, clear of any a user picks
_UAVS_PER_THREAD = 768  # fewer are stepped sooner than a thread wakes


class Worlds:
    """`num_worlds` independent worlds of one scenario. A world that has ended stands still until it is reset.

    Attributes:
        state: The arrays of `core.state.State`, the true obstacle state among them.
        layout: Where the observations keep what.
        observations: (W, N, size) float32, a new array after each `step` and each full `reset`.
        signals: (2, W, N) float32, the last step's rewards and costs; a new array after each `step`.
        ends: (2, W) bool, whether the last step left each world terminated, and truncated; likewise.
    """

    def __init__(
        self, scenario: ScenarioLike, num_worlds: int, max_steps: int | None = None, tally_distances: bool = False
    ) -> None:
        self.num_worlds = check_whole("the number of worlds", num_worlds, 1, MAX_WORLDS)
        self.scenario = load_scenario(scenario)
        if max_steps is not None and check_whole("the step limit", max_steps, 1, MAX_STEPS) > self.scenario.max_steps:
            self.scenario = load_scenario(self.scenario, time_limit=max_steps * self.scenario.dt)
        self.blueprint = Blueprint(self.scenario, tally_distances)
        self.state = self.blueprint.allocate(self.num_worlds)
        self.num_uavs, self.num_obstacles = self.scenario.num_uavs, self.blueprint.num_obstacles
        self.shape = (self.num_worlds, self.num_uavs)
        self.action_mask = action_mask(self.scenario.planar)
        self.briefing = Briefing.of(self)
        self._observer, self._extra_terms = self.observer(self.scenario.observe), ExtraTerms(self.scenario, self.shape)
        self.layout = self._observer.layout
        check_memory("the observations", 4 * self.num_worlds * self.num_uavs * self.layout.size)
        self.observations = np.zeros((*self.shape, self.layout.size), np.float32)
        self.signals = np.zeros((2, *self.shape), np.float32)
        self.ends = np.zeros((2, self.num_worlds), bool)
        self.started = self._watched = False
        self.max_steps = max_steps or self.scenario.max_steps
        self._grain = -(-_UAVS_PER_THREAD // self.num_uavs)

    def observer(self, blocks: Iterable[Any]) -> Observer:
        """Return an observer of these worlds. A name that the scenario gave to a function still means that function."""

        @functools.cache
        def spare() -> Worlds:
            world = Worlds(self.scenario.model_copy(update={"observe": (), "extra_rewards": ()}), 1)
            world.reset(world.seeds_from(0))
            return world

        own = by_name(self.scenario.observe)
        named = {name: own.get(name, block) if name == block else block for name, block in by_name(blocks).items()}
        return Observer(named, self.briefing, lambda: spare().view_for_blocks(np.ones(1, bool)))

    def view_for_blocks(self, fresh: Array) -> View:
        """Return what a block is shown, when the worlds marked `fresh` (W,) have a new step."""
        active = np.repeat(fresh[:, None], self.num_uavs, axis=1)
        return View(self, active, observations=self.observations[..., :OBSERVATION_SIZE])

    @property
    def max_steps(self) -> int:
        """The step at which episodes are truncated."""
        return self._max_steps

    @max_steps.setter
    def max_steps(self, steps: int) -> None:
        steps = check_whole("the step limit", steps, 1, MAX_STEPS)
        if steps > self.scenario.max_steps and len(self.state.samples):
            raise KSwarmError(f"the recorded obstacles cover {self.scenario.max_steps} steps; raise time_limit instead")
        self.state.clock["limit"] = self._max_steps = steps

    def seeds_from(self, seed: int | Sequence[int] | None) -> Array:
        """Return a seed for each world: those listed, or seed, seed + 1, ..., or those that follow the current ones."""
        if isinstance(seed, list | tuple | range):
            if len(seed) != self.num_worlds:
                raise KSwarmError(f"{self.num_worlds} worlds need as many seeds, not {len(seed)}")
            return np.array([check_whole("a seed", each, 0, MAX_SEED) for each in seed], np.uint64)
        if seed is None and self.started:
            return self.next_seeds(np.arange(self.num_worlds))
        if seed is None:
            seed = DERIVED_SEEDS + secrets.randbelow(DERIVED_SEEDS - MAX_WORLDS)
        first = check_whole("a seed", seed, 0, MAX_SEED - self.num_worlds + 1)
        return np.uint64(first) + np.arange(self.num_worlds, dtype=np.uint64)

    def next_seeds(self, which: Array) -> Array:
        """Return the seeds of the episodes that follow those in the listed worlds."""
        return derive(self.state.clock["seed"][which], NEXT_EPISODE) >> np.uint64(2) | np.uint64(DERIVED_SEEDS)

    def reset(self, seeds: Array) -> None:
        """Start an episode in every world, from a uint64 seed each."""
        self._begin(np.arange(self.num_worlds), seeds, np.empty_like(self.observations))
        self.state.uavs["reward"] = self.state.uavs["terms"] = 0.0
        self._extra_terms.clear()
        self.started = True

    def restart(self, which: Array) -> None:
        """Start the next episode in the listed worlds. Their rows of `observations` are overwritten in place."""
        if len(which):
            self._begin(which, self.next_seeds(which), self.observations)

    def _begin(self, which: Array, seeds: Array, observations: Array) -> None:
        layouts, state, first_uav = self.blueprint.lay_out(seeds), self.state, self.num_obstacles
        poses = np.zeros((len(which), self.num_uavs, 6))
        poses[..., :3], poses[..., 5] = layouts.positions[:, first_uav:], layouts.yaws
        state.poses[which], state.goals[which] = poses, layouts.goals[:, first_uav:]
        layouts.obstacles["radius"] = layouts.radii[:, :first_uav]
        state.obstacles.view(np.uint8)[which] = layouts.obstacles.view(np.uint8)  # far quicker than field by field
        state.clock["seed"][which], state.clock["noise_key"][which] = seeds, derive(seeds, NOISE)
        state.clock["limit"][which] = self._max_steps
        orders = np.full(self.shape, SKIP)
        orders[which] = BEGIN
        grain = self._grain * self.num_worlds // len(which)  # the worlds skipped are no work
        run_shared(step_worlds, self.num_worlds, grain, state, orders, observations, self.signals, self.ends)
        self.observations = observations
        self._observer.fill(observations, lambda: self.view_for_blocks(orders[:, 0] == BEGIN), which)

    def require_started(self, doing: str) -> None:
        """Refuse to go on before the first reset."""
        if not self.started:
            raise KSwarmError(f"call reset() before {doing}")

    def step(self, actions: Array) -> None:
        """Fly one step. `actions` (W, N) must come from `checked_actions`."""
        self.require_started("step()")
        self.observations = np.empty(self.observations.shape, np.float32)
        self.signals = np.empty(self.signals.shape, np.float32)
        self.ends = np.empty(self.ends.shape, bool)
        outputs = self.observations, self.signals, self.ends
        flying = ~self.state.clock["ended"] if self.layout.parts or self._extra_terms.values else None
        run_shared(step_worlds, self.num_worlds, self._grain, self.state, actions, *outputs)
        if flying is not None:
            self._observer.fill(self.observations, lambda: self.view_for_blocks(flying))
            self._extra_terms.add(self.state, flying)
            self.signals[0] = self.state.uavs["reward"]

    def keep_observations(self) -> None:
        """Keep `observations` from now on for a policy to read, whatever the user does to those handed out."""
        if not self._watched:
            self.observations, self._watched = self.observations.copy(), True

    def observations_to_hand_out(self) -> Array:
        """Return observations that the user may keep and change."""
        return self.observations.copy() if self._watched else self.observations

    def reward_terms(self) -> dict[str, Array]:
        """Return the last step's weighted terms, each (W, N); they add up to the reward."""
        compiled = {name: self.state.uavs["terms"][..., index] for index, name in enumerate(REWARD_TERMS)}
        return {name: values.copy() for name, values in (compiled | self._extra_terms.values).items()}

    def obstacle_positions(self) -> Array:
        """Return the true positions (W, M, 3); NaN while absent."""
        return self.state.obstacles["position"][..., :3].copy()

    def true_future(self, worlds: Array, obstacles: Array, ahead: Array) -> Array:
        """Return where the listed obstacles of the listed worlds will be, (listed, times, 3), `ahead` s from now."""
        worlds, obstacles = np.array(worlds, np.int64, ndmin=1), np.array(obstacles, np.int64, ndmin=1)
        known = worlds.shape == obstacles.shape and worlds.ndim == 1
        if not (known and np.isin(worlds, range(self.num_worlds)).all()):
            raise KSwarmError(f"worlds and obstacles must be equal lists, with worlds below {self.num_worlds}")
        if ((obstacles < 0) | (obstacles >= self.num_obstacles)).any():
            raise KSwarmError(f"obstacles are numbered from 0 to {self.num_obstacles - 1}")
        times = np.array(ahead, float).ravel()
        if not (np.abs(times) < 1e9).all():
            raise KSwarmError("the times ahead must be finite")
        positions = np.empty((len(worlds), len(times), 3))
        true_future(self.state, worlds, obstacles, times, positions)
        return positions
