"""A batch of worlds: the one core of which every API is a view."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from kswarm_env.core.blueprint import Blueprint
from kswarm_env.core.guard import Guard, Ruling
from kswarm_env.core.lineage import DERIVED_SEEDS as DERIVED_SEEDS  # it was released here
from kswarm_env.core.lineage import Lineage, first_seeds
from kswarm_env.core.observing.observer import Observer
from kswarm_env.core.observing.registry import find_encoder
from kswarm_env.core.observing.standard import OBSERVATION_SIZE
from kswarm_env.core.perception.view import Briefing, View
from kswarm_env.core.scene.obstacles import true_future
from kswarm_env.core.scoring.extra_terms import ExtraTerms
from kswarm_env.core.state import NEVER, REWARD_TERMS
from kswarm_env.core.stepper import Stepper
from kswarm_env.errors import ExtensionError, KSwarmError
from kswarm_env.inputs.limits import MAX_STEPS, MAX_WORLDS, check_memory, check_whole
from kswarm_env.inputs.plugins import by_name
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import ScenarioLike, load_scenario

_NOTHING: Array = np.empty(0, np.float32)


class Worlds:
    """`num_worlds` independent worlds of one scenario. A world that has ended stands still until it is reset.

    Attributes:
        state: The arrays of `core.state.State`, the true obstacle state among them.
        atlas: The walls and the routes round them, or None if there are no walls.
        successor: The batch whose scenario, state and briefing this one takes over at its next full reset, or None.
        action_masks: (N, 13) int8, by UAV. `action_mask` (13,) has what any of them can do, and `compact_masks` is
            that if they are all equal, and otherwise all of them.
        guard: What screens the actions, or None. `ruling` then says what it made of the last ones.
        layout: Where the observations keep what.
        observations: (W, N, size) float32, a new array after each `step` and each full `reset`.
        signals: (2, W, N) float32, the last step's rewards and costs; a new array after each `step`.
        ends: (2, W) bool, whether the last step left each world terminated, and truncated; likewise.
        episodes_begun: (W,) how many each world has begun.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        num_worlds: int,
        max_steps: int | None = None,
        tally_distances: bool = False,
        step_cap: int = MAX_STEPS,
    ) -> None:
        self._asked_steps, self._tally_distances, self._step_cap = max_steps, tally_distances, step_cap
        self.num_worlds = check_whole("the number of worlds", num_worlds, 1, MAX_WORLDS)
        self.scenario = load_scenario(scenario)
        if max_steps is not None and check_whole("the step limit", max_steps, 1, MAX_STEPS) > self.scenario.max_steps:
            self.scenario = load_scenario(self.scenario, time_limit=max_steps * self.scenario.dt)
        self.blueprint = Blueprint(self.scenario, tally_distances)
        self.state = self.blueprint.allocate(self.num_worlds)
        self.atlas = self.blueprint.allocate_atlas(self.num_worlds)
        self.num_uavs, self.num_obstacles = self.scenario.num_uavs, self.blueprint.num_obstacles
        self.shape = (self.num_worlds, self.num_uavs)
        self.briefing = Briefing.of(self)
        self.action_masks = self.briefing.action_masks.copy()
        self.action_mask = self.action_masks.max(axis=0)
        self.compact_masks = self.action_mask if (self.action_masks == self.action_mask).all() else self.action_masks
        self._observer = self.observer(self.scenario.observe, self.scenario.observation)
        self._extra_terms = ExtraTerms(self.scenario, self.shape)
        self.layout = self._observer.layout
        check_memory("the observations", 4 * self.num_worlds * self.num_uavs * self.layout.size)
        self._observations_shape = (*self.shape, self.layout.size)
        self.observations = np.zeros(self._observations_shape, np.float32)
        self._raw = None if self.layout.is_raw else np.zeros((*self.shape, OBSERVATION_SIZE), np.float32)
        self.signals = np.zeros((2, *self.shape), np.float32)
        self.ends = np.zeros((2, self.num_worlds), bool)
        self.episodes_begun = np.zeros(self.num_worlds, np.int64)
        self.started = self._watched = False
        self.successor: Worlds | None = None
        self.guard: Guard | None = None
        self.ruling = Ruling.blank(self.shape)
        self._lineage = Lineage()
        self._last_terms: tuple[Array, dict[str, Array]] | None = None
        self.state.clock["limit"] = self._max_steps = min(max_steps or self.scenario.max_steps, step_cap)
        self._stepper = Stepper(self.state, self.atlas, self.blueprint.rough)

    def observer(self, blocks: Iterable[Any], observation: str = "raw") -> Observer:
        """Return an observer of these worlds. A name that the scenario gave to a function still means that function."""

        @functools.cache
        def spare() -> Worlds:
            bare = {"observation": "raw", "observe": (), "extra_rewards": ()}
            world = Worlds(self.scenario.model_copy(update=bare), 1)
            world.reset(world.seeds_from(0))
            return world

        own = by_name(self.scenario.observe)
        named = {name: own.get(name, block) if name == block else block for name, block in by_name(blocks).items()}
        encoder = find_encoder(observation)(self.briefing, self.state, self.atlas)
        return Observer(named, self.briefing, lambda: spare().view_for_blocks(np.ones(1, bool)), encoder)

    @property
    def raw_observations(self) -> Array:
        """(W, N, 110), of which all other observations are made. Do not keep or change them."""
        return self._sensed_into(self.observations)[..., :OBSERVATION_SIZE]

    def _sensed_into(self, observations: Array) -> Array:
        """Return where the step writes the raw values: straight into the observations, if those begin with them."""
        return observations if self._raw is None else self._raw

    def view(self, active: Array, upper_bound: bool = False, observations: Array | None = None) -> View:
        """Return what the UAVs know, for a policy that flies the `active` (W, N) ones."""
        return View(self, active, upper_bound, observations)

    def view_for_blocks(self, fresh: Array) -> View:
        """Return what a block is shown, when the worlds marked `fresh` (W,) have a new step."""
        active = np.repeat(fresh[:, None], self.num_uavs, axis=1)
        return self.view(active, observations=self.raw_observations)

    @property
    def max_steps(self) -> int:
        """The step at which episodes are truncated."""
        return self._max_steps

    @max_steps.setter
    def max_steps(self, steps: int) -> None:
        steps = check_whole("the step limit", steps, 1, MAX_STEPS)
        if steps > self.scenario.max_steps and len(self.state.samples) and not self.started:
            self._become(self._like(self.upcoming.scenario, steps))
        if steps > self.scenario.max_steps and len(self.state.samples):
            raise KSwarmError(f"the recorded obstacles cover {self.scenario.max_steps} steps; raise time_limit instead")
        if self.successor is not None:
            self.successor = self._like(self.successor.scenario, steps)
        self._asked_steps, steps, limits = steps, min(steps, self._step_cap), self.state.clock["limit"]
        limits[(limits == self._max_steps) | (limits > steps)] = steps  # an episode that was cut shorter stays so
        self._max_steps = steps

    @property
    def upcoming(self) -> "Worlds":
        """The batch as it will be from the next full reset."""
        return self.successor or self

    def plan(self, scenario: ScenarioLike, same_fleet: bool = True) -> None:
        """Fly another scenario from the next full reset. It must keep the layout and, if `same_fleet`, N."""
        scenario = load_scenario(scenario)
        if scenario == self.upcoming.scenario:
            return
        successor = self._like(scenario, self._asked_steps)
        same_layout = successor.layout == self.layout and successor.layout.parts == self.layout.parts  # bounds too
        if not same_layout or (same_fleet and successor.num_uavs != self.num_uavs):
            now, then = (
                f"{each.scenario.name} has {each.num_uavs} UAVs that observe {each.layout}"
                for each in (self, successor)
            )
            raise KSwarmError(f"a change of scenario must keep the spaces, but {now}, and {then}")
        self.successor = None if successor.scenario == self.scenario else successor

    def _become(self, other: "Worlds") -> None:
        """Take over another batch's state, and keep what the user has attached to this one."""
        vars(self).update(vars(other), _watched=self._watched, guard=self.guard)
        self.set_guard(self.guard)

    def set_guard(self, guard: Guard | None) -> None:
        """Let a guard screen all actions from now on."""
        self.guard, self.ruling = guard, self.ruling if guard else Ruling.blank(self.shape)
        if guard and self.started:
            guard.watch(self.view_for_blocks(~self.state.clock["ended"]))

    def open_actions(self) -> Array:
        """Return the masks for this step: `action_masks` (N, 13), or (W, N, 13) if a guard narrows them."""
        return self.action_masks if self.guard is None or self.guard.masks is None else self.guard.masks

    def _like(self, scenario: ScenarioLike, max_steps: int | None) -> "Worlds":
        return Worlds(scenario, self.num_worlds, max_steps, self._tally_distances, self._step_cap)

    def seeds_from(self, seed: int | Sequence[int] | None) -> Array:
        """Return a seed for each world: those listed, or seed, seed + 1, ..., or those that follow the current ones."""
        if seed is None and self.started:
            return self.next_seeds(np.arange(self.num_worlds))
        return first_seeds(seed, self.num_worlds)

    def next_seeds(self, which: Array) -> Array:
        """Return the seeds of the episodes that follow those in the listed worlds."""
        return self._lineage.following(self.state.clock["seed"][which], which)

    def reset(self, seeds: Array) -> None:
        """Start an episode in every world, from a uint64 seed each."""
        if self.successor is not None:
            successor, self.successor = self.successor, None  # if it cannot be laid out, the old scenario stays
            successor.reset(seeds)
            self._become(successor)
            return
        self._begin(np.arange(self.num_worlds), seeds, np.empty(self._observations_shape, np.float32))
        self.state.uavs["reward"] = self.state.uavs["terms"] = 0.0
        self._extra_terms.clear()
        self.started, self._lineage, self._last_terms = True, Lineage(), None
        self.ruling = Ruling.blank(self.shape)

    def restart(self, which: Array) -> None:
        """Start the next episode in the listed worlds. Their rows of `observations` are overwritten in place.

        If all are listed, a planned scenario takes over, with new arrays. If only some are, it does a step later.
        """
        if self.successor is not None and len(which) == self.num_worlds:
            terms = self.reward_terms()
            self.reset(self.next_seeds(which))
            self._last_terms = self.signals, terms
        elif len(which):
            self._begin(which, self.next_seeds(which), self.observations)
            if self.successor is not None:
                self.state.clock["limit"] = self.state.clock["step"] + 1

    def terminate(self, which: Array) -> None:
        """End the episodes of the worlds marked in `which` (W,), as a task that is done."""
        clock = self.state.clock
        clock["terminated"][which] = clock["ended"][which] = self.ends[0, which] = True
        clock["truncated"][which] = self.ends[1, which] = False

    def make_way(self) -> None:
        """If a scenario is planned and an episode has ended, truncate all the others: a batch has one scenario."""
        clock = self.state.clock
        if self.successor is not None and clock["ended"].any():
            flying = ~clock["ended"]
            clock["limit"][flying] = clock["step"][flying]
            clock["truncated"][flying] = clock["ended"][flying] = self.ends[1, flying] = True

    def cut(self) -> Array:
        """Return (W,) bool, the episodes that did not have `max_steps` to fly in, and so must not be scored.

        One that got done within a shortened limit is among them: to count those alone would favour the quick.
        """
        clock = self.state.clock
        return (clock["limit"] != self._max_steps) | (clock["step"] > self._max_steps)

    def _begin(self, which: Array, seeds: Array, observations: Array) -> None:
        self.blueprint.install(self.state, self.atlas, which, seeds)
        self.state.clock["limit"][which] = self._max_steps
        self._stepper.begin(which, self._sensed_into(observations), self.signals, self.ends)
        self.episodes_begun[which] += 1
        self.observations, fresh = observations, np.zeros(self.num_worlds, bool)
        fresh[which] = True
        with self._extending():
            self._observer.fill(observations, lambda: self.view_for_blocks(fresh), which, self._raw)
            if self.guard:
                self.guard.watch(self.view_for_blocks(fresh))

    @contextmanager
    def _extending(self) -> Iterator[None]:
        """Ask for a reset after a block or a term has failed, since the worlds have moved on without its values."""
        try:
            yield
        except ExtensionError:
            self.started = False
            raise

    def require_started(self, doing: str) -> None:
        """Refuse to go on before the first reset."""
        if not self.started:
            raise KSwarmError(f"call reset() before {doing}")

    def step(self, actions: Array, until_arrival_of: int | None = None) -> None:
        """Fly `actions` (W, N) from `checked_actions`. One UAV may be named whose arrival terminates its episode."""
        self.require_started("step()")
        if self.guard:
            self.ruling = self.guard.screen(actions, ~self.state.clock["ended"])
            actions = self.ruling.action_flown
        self.observations = _NOTHING  # if nobody else holds the old ones, their memory serves again while it is cached
        self.observations = np.empty(self._observations_shape, np.float32)
        self.signals = np.empty(self.signals.shape, np.float32)
        self.ends = np.empty(self.ends.shape, bool)
        extended = self.layout.parts or self._extra_terms.values or self.guard
        flying = ~self.state.clock["ended"] if extended or self._raw is not None else _NOTHING
        self._stepper.step(actions, self._sensed_into(self.observations), self.signals, self.ends)
        if until_arrival_of is not None:
            self.terminate(self.state.uavs["arrival_step"][:, until_arrival_of] != NEVER)
        if extended:
            with self._extending():
                self._observer.fill(self.observations, lambda: self.view_for_blocks(flying), raw=self._raw)
                self._extra_terms.add(self.state, flying, self._max_steps, self.ruling)
                if self.guard:
                    self.guard.watch(self.view_for_blocks(flying))
            self.signals[0] = self.state.uavs["reward"]
        elif self._raw is not None:
            self._observer.fill(self.observations, lambda: self.view_for_blocks(flying), raw=self._raw)

    def keep_observations(self) -> None:
        """Keep `observations` from now on for a policy to read, whatever the user does to those handed out."""
        if not self._watched:
            self.observations, self._watched = self.observations.copy(), True

    def observations_to_hand_out(self) -> Array:
        """Return observations that the user may keep and change."""
        return self.observations.copy() if self._watched else self.observations

    def reward_terms(self) -> dict[str, Array]:
        """Return the last step's weighted terms, each (W, N); they add up to the reward."""
        if self._last_terms is not None and self._last_terms[0] is self.signals:  # the scenario changed after that step
            return {name: values.copy() for name, values in self._last_terms[1].items()}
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
