"""A batch of worlds: the one core of which every API is a view."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from kswarm_env.core.guard import Guard, Ruling
from kswarm_env.core.observing.observer import Observer
from kswarm_env.core.observing.registry import find_encoder
from kswarm_env.core.observing.standard import OBSERVATION_SIZE
from kswarm_env.core.perception.view import View
from kswarm_env.core.scoring.extra_terms import ExtraTerms
from kswarm_env.core.seeds import SeedSequence, first_seeds
from kswarm_env.core.simulation import Simulation
from kswarm_env.core.state import NEVER, REWARD_TERMS
from kswarm_env.core.step import OBSERVE
from kswarm_env.core.tasks.assigning import assign_goals
from kswarm_env.errors import ExtensionError, KSwarmError
from kswarm_env.inputs.limits import MAX_STEPS, check_memory, check_whole
from kswarm_env.inputs.plugins import by_name
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import ScenarioLike, load_scenario

_NOTHING: Array = np.empty(0, np.float32)


class Worlds(Simulation):
    """A simulation with its episodes, observations, extra rewards and guard. One that has ended waits for a reset.

    Attributes:
        action_masks: (N, 13) int8, by UAV.
        guard: What screens the actions, or None. `ruling` then says what it made of the last ones.
        layout: Where the observations keep what. They are a new array after each `step` and each full `reset`.
        episodes_begun: (W,) how many each world has begun.
        moment: A new object after each `step` and each full `reset`.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        num_worlds: int,
        max_steps: int | None = None,
        tally_distances: bool = False,
        step_cap: int = MAX_STEPS,
    ) -> None:
        scenario = load_scenario(scenario)
        if max_steps is not None and check_whole("the step limit", max_steps, 1, MAX_STEPS) > scenario.max_steps:
            scenario = load_scenario(scenario, time_limit=max_steps * scenario.dt)
        super().__init__(scenario, num_worlds, tally_distances)
        self.action_masks = self.briefing.action_masks.copy()
        self._observer = self.observer(scenario.observe, scenario.observation)
        self._extra_terms = ExtraTerms(scenario, self.shape)
        self.layout = self._observer.layout
        check_memory("the observations", 4 * self.num_worlds * self.num_uavs * self.layout.size)
        self._raw = None if self.layout.is_raw else self.observations
        self.observations = np.zeros((*self.shape, self.layout.size), np.float32)
        self._only_raw = self.layout.is_raw and not (self.layout.parts or self._extra_terms.values)
        self.episodes_begun = np.zeros(self.num_worlds, np.int64)
        self.started = self._watched = False
        self.moment = object()
        self.guard: Guard | None = None
        self.ruling = Ruling.blank(self.shape)
        self._seeds, self._asked_steps, self._step_cap = SeedSequence(), max_steps, step_cap
        self.state.clock["limit"] = self._max_steps = min(max_steps or scenario.max_steps, step_cap)

    def observer(self, blocks: Iterable[Any], observation: str = "raw") -> Observer:
        """Return an observer of these worlds. A name that the scenario gave to a function still means that function."""

        @functools.cache
        def spare() -> Worlds:
            world = Worlds(self.scenario.bare(), 1)
            world.reset(world.seeds_from(0))
            return world

        own = by_name(self.scenario.observe)
        named = {name: own.get(name, block) if name == block else block for name, block in by_name(blocks).items()}
        encoder = find_encoder(observation)(self.briefing, self.state, self.wall_map)
        return Observer(named, self.briefing, lambda: spare().view_for_blocks(np.ones(1, bool)), encoder)

    @property
    def raw_observations(self) -> Array:
        """(W, N, 110), of which all other observations are made. Do not keep or change them."""
        return self._raw_in(self.observations)[..., :OBSERVATION_SIZE]

    def _raw_in(self, observations: Array) -> Array:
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
        self._limit_steps(check_whole("the step limit", steps, 1, MAX_STEPS))

    def _limit_steps(self, steps: int) -> None:
        if steps > self.scenario.max_steps and len(self.state.samples):
            raise KSwarmError(f"the recorded obstacles cover {self.scenario.max_steps} steps; raise time_limit instead")
        self._asked_steps, steps, limits = steps, min(steps, self._step_cap), self.state.clock["limit"]
        limits[(limits == self._max_steps) | (limits > steps)] = steps  # an episode that was cut shorter stays so
        self._max_steps = steps

    def set_guard(self, guard: Guard | None) -> None:
        """Let a guard screen all actions from now on."""
        self.guard, self.ruling = guard, self.ruling if guard else Ruling.blank(self.shape)
        if guard and self.started:
            guard.watch(self.view_for_blocks(~self.state.clock["ended"]))

    @property
    def action_mask(self) -> Array:
        """(13,) int8, what any of the UAVs can do."""
        return self.action_masks.max(axis=0)

    @property
    def compact_masks(self) -> Array:
        """`action_mask` if all UAVs have the same one, and otherwise `action_masks`."""
        return self.briefing.shared_mask

    def open_actions(self) -> Array:
        """Return the masks for this step: `action_masks` (N, 13), or (W, N, 13) if a guard narrows them."""
        return self.action_masks if self.guard is None or self.guard.masks is None else self.guard.masks

    def seeds_from(self, seed: int | Sequence[int] | None) -> Array:
        """Return a seed for each world: those listed, or seed, seed + 1, ..., or those that follow the current ones."""
        if seed is None and self.started:
            return self.next_seeds(np.arange(self.num_worlds))
        return first_seeds(seed, self.num_worlds)

    def next_seeds(self, which: Array) -> Array:
        """Return the seeds of the episodes that follow those in the listed worlds."""
        return self._seeds.following(self.state.clock["seed"][which], which)

    def reset(self, seeds: Array) -> None:
        """Start an episode in every world, from a uint64 seed each."""
        self._begin(np.arange(self.num_worlds), seeds, np.empty_like(self.observations))
        self.state.uavs["reward"] = self.state.uavs["terms"] = 0.0
        self._extra_terms.clear()
        self.moment = object()
        self.started, self._seeds, self.ruling = True, SeedSequence(), Ruling.blank(self.shape)

    def restart(self, which: Array) -> None:
        """Start the next episode in the listed worlds. Their rows of `observations` are overwritten in place."""
        if len(which):
            self._begin(which, self.next_seeds(which), self.observations)

    def _begin(self, which: Array, seeds: Array, observations: Array) -> None:
        self.begin(which, seeds, self._raw_in(observations))
        self.state.clock["limit"][which] = self._max_steps
        self.episodes_begun[which] += 1
        self.observations, fresh = observations, np.zeros(self.num_worlds, bool)
        fresh[which] = True
        self._complete(fresh, begun=which)

    def set_goals(self, goals: Array, final: bool) -> None:
        """Assign `goals` (W, N, 3), NaN where they stay, and observe anew. No time passes, for blocks or policies."""
        self.require_started("set_goals()")
        assign_goals(self.task, goals, final)
        if len(which := np.array(sorted(self.task.changed), int)):
            self.observations = self.observations.copy()  # the last ones are the user's
            self._order(OBSERVE, which, self._raw_in(self.observations))
            self._complete(np.zeros(self.num_worlds, bool), begun=which)

    def terminate(self, which: Array) -> None:
        """End the episodes of the worlds marked in `which` (W,), as a task that is done."""
        clock = self.state.clock
        clock["terminated"][which] = clock["ended"][which] = self.ends[0, which] = True
        clock["truncated"][which] = self.ends[1, which] = False

    def stagger(self, which: Array) -> None:
        """Cut the episodes of the listed worlds to lengths that are spread evenly."""
        self.state.clock["limit"][which] = np.ceil(np.arange(len(which), 0, -1) / len(which) * self._max_steps)

    def cut(self) -> Array:
        """Return (W,) bool, the episodes that did not have `max_steps` to fly in, and so must not be scored.

        One that got done within a shortened limit is among them: to count those alone would favour the quick.
        """
        clock = self.state.clock
        return (clock["limit"] != self._max_steps) | (clock["step"] > self._max_steps)

    def require_started(self, doing: str) -> None:
        """Refuse to go on before the first reset."""
        if not self.started:
            raise KSwarmError(f"call reset() before {doing}")

    def step(self, actions: Array, until_arrival_of: int | None = None) -> None:
        """Fly `checked_actions` or `orders`. One UAV may be named whose arrival terminates its episode."""
        self.require_started("step()")
        actions = self.orders(actions)
        flying = _NOTHING if self._only_raw and not self.guard else ~self.state.clock["ended"]
        if self.guard:
            self.ruling = self.guard.screen(actions, flying)
            actions = self.ruling.action_flown
        self.observations = _NOTHING  # if nobody else holds the old ones, their memory serves again while it is cached
        self.observations = np.empty((*self.shape, self.layout.size), np.float32)
        self.moment = object()
        self.advance(actions, self._raw_in(self.observations))
        if until_arrival_of is not None:
            self.terminate(self.state.uavs["arrival_step"][:, until_arrival_of] != NEVER)
        if flying is not _NOTHING:
            self._complete(flying)

    def _complete(self, fresh: Array, begun: Array | None = None) -> None:
        """Run what is not compiled into the step, for the `fresh` (W,) worlds. They have flown, or else `begun`."""
        look = functools.partial(self.view_for_blocks, fresh)
        try:
            self._observer.fill(self.observations, look, slice(None) if begun is None else begun, self._raw)
            if begun is None and self._extra_terms.values:
                self._extra_terms.add(self.state, fresh, self._max_steps, self.ruling)
                self.signals[0] = self.state.uavs["reward"]
            if self.guard:
                self.guard.watch(look())
        except ExtensionError:
            self.started = False  # the worlds have moved on without its values
            raise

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
