"""The TorchRL view. Importing it imports torch."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from tensordict import TensorDict, TensorDictBase
from torchrl.data import Bounded, Categorical, Composite, TensorSpec, Unbounded
from torchrl.envs import EnvBase

from kswarm_env.core.guard import Guard
from kswarm_env.core.vehicles.actions import checked_actions
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario, ScenarioLike
from kswarm_env.views import spaces
from kswarm_env.views.base import WorldsView
from kswarm_env.views.drawing import DrawnView

GROUP = "agents"


class KSwarmTorchRLEnv(DrawnView, EnvBase):
    """W worlds as one TorchRL environment of batch size (W,). The task is described in `KSwarmParallelEnv`.

    The group `agents`, (W, N), holds `observation`, `action_mask`, `action`, `reward`, and under `info`, `cost`,
    `is_success`, `clean_arrival` and `collided`. The root holds `state`, `done`, `terminated`, `truncated`, and under
    `info`, `cut`: this episode does not have its full time. A world that has ended stands still until it is reset.
    """

    def __init__(
        self, worlds: Worlds, stagger: bool = False, render_mode: str | None = None, device: Any = "cpu"
    ) -> None:
        super().__init__(device=device, batch_size=(worlds.num_worlds,))
        self._look_at(worlds)
        self._draw_in(render_mode)
        self.group_map = {GROUP: [f"uav_{index}" for index in range(worlds.num_uavs)]}
        self._stagger = stagger
        self._seed: list[int] | None = None
        self._make_specs()

    def _make_specs(self) -> None:
        shape, batch = self.worlds.shape, self.batch_size

        def grouped(**entries: TensorSpec) -> Composite:
            return Composite({GROUP: Composite(entries, shape=shape)}, shape=batch)

        def described(values: dict[str, Array], leading: tuple[int, ...]) -> Composite:
            return Composite({key: _spec_like(array[..., None]) for key, array in values.items()}, shape=leading)

        seen = grouped(
            observation=_box_spec(spaces.observation_space(self.worlds.layout), shape),
            action_mask=Categorical(2, (*shape, NUM_ACTIONS), dtype=torch.bool),
            info=described(self._infos(), shape),
        )
        seen["state"] = _box_spec(spaces.state_space(self.worlds), batch)
        seen["info"] = described({"cut": self.worlds.cut()}, batch)
        self.full_observation_spec = seen
        space = spaces.action_space(self.control)
        action = _box_spec(space, shape) if isinstance(space, Box) else Categorical(NUM_ACTIONS, shape)
        self.full_action_spec = grouped(action=action)
        self.full_reward_spec = grouped(reward=Unbounded((*shape, 1), dtype=torch.float32))
        self.full_done_spec = described(self._ends(), batch)

    def set_guard(self, guard: Guard | None) -> None:
        super().set_guard(guard)
        self._make_specs()  # its ruling is part of the info

    def action_masks(self) -> Array:
        """Return a new (W, N, 13) bool array of the actions that each UAV may take next."""
        return np.broadcast_to(self.worlds.open_actions(), (*self.worlds.shape, NUM_ACTIONS)).astype(bool, order="C")

    def _infos(self) -> dict[str, Array]:
        """Return new arrays (W, N). The specs are made from these, before the first reset."""
        uavs, begun = self.worlds.state.uavs, (self.worlds.state.clock["step"] > 0)[:, None]
        ruling = self.worlds.ruling._asdict() if self.worlds.guard else {}
        return {
            **{name: values * begun for name, values in ruling.items()},
            "cost": self.worlds.signals[1] * begun,
            "is_success": uavs["success"].copy(),
            "clean_arrival": uavs["clean_arrival"].copy(),
            "collided": self.worlds.state.collided(),
        }

    def _ends(self) -> dict[str, Array]:
        clock = self.worlds.state.clock
        terminated, truncated = clock["terminated"].copy(), clock["truncated"].copy()
        return {"done": terminated | truncated, "terminated": terminated, "truncated": truncated}

    def _report(self, **signals: Array) -> TensorDictBase:
        worlds = self.worlds
        if self.render_mode == "human":
            self.render()
        group = {
            "observation": torch.from_numpy(worlds.observations.copy()),  # a partial reset overwrites the worlds' own
            "action_mask": torch.from_numpy(self.action_masks()),
            "info": _columns(self._infos()),
            **_columns(signals),
        }
        whole = {
            GROUP: TensorDict(group, worlds.shape, self.device),
            "state": torch.from_numpy(spaces.global_state(worlds)),
            "info": _columns({"cut": worlds.cut()}),
            **_columns(self._ends()),
        }
        return TensorDict(whole, self.batch_size, self.device)

    def _observed(self) -> TensorDictBase:
        return self._report()

    def _set_seed(self, seed: int | None) -> None:
        """Make the next reset of all worlds start episodes `seed`, `seed` + 1, ..., a world each."""
        self._seed = None if seed is None else self.worlds.seeds_from(seed).tolist()

    def _reset(self, tensordict: TensorDictBase | None, seed: Any = None, options: Any = None) -> TensorDictBase:
        worlds, marked = self.worlds, _marked(tensordict, "_reset")
        if marked is None or marked.all() or not worlds.started:
            seed, briefing, asked = self._seed if seed is None else seed, worlds.briefing, marked is None
            afresh = asked or seed is not None or not worlds.started  # and not just all done in the same step
            self._reset_worlds(seed, options)
            self._seed = None
            if self._stagger and (afresh or worlds.briefing is not briefing):
                worlds.stagger(np.arange(worlds.num_worlds))
        elif seed is not None or options:
            raise KSwarmError("a seed or options need a reset of all worlds, but _reset marks only some")
        else:
            worlds.restart(marked.nonzero()[0])
        return self._report()

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        worlds, actions = self.worlds, tensordict.get((GROUP, "action"), None)
        worlds.require_started("step()")
        if actions is None:
            raise KSwarmError(f"step() needs the actions {worlds.shape} under the key {(GROUP, 'action')}")
        if (marked := _marked(tensordict, "_step")) is not None and not (marked | worlds.state.clock["ended"]).all():
            raise KSwarmError("the worlds share one step, so _step can leave out only those that have ended")
        worlds.step(checked_actions(actions, worlds.shape, self.control))
        worlds.make_way()
        return self._report(reward=worlds.signals[0])

    @property
    def scenario(self) -> Scenario:
        """As in every view, but one that is assigned must keep the size of `state` too."""
        return super().scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        worlds, planned = self.worlds, self.worlds.successor
        vars(WorldsView)["scenario"].fset(self, scenario)
        if (count := worlds.upcoming.num_obstacles) != worlds.num_obstacles:
            worlds.successor = planned
            raise KSwarmError(
                f"a change of scenario must keep the specs, but the state has room for {worlds.num_obstacles} "
                f"obstacles, not {count}"
            )

    def reward_terms(self) -> dict[str, Array]:
        """Return the last step's weighted reward terms, each (W, N)."""
        return self.worlds.reward_terms()

    def close(self, *, raise_if_closed: bool = True) -> None:
        self._drawing.close()
        super().close(raise_if_closed=raise_if_closed)


def _marked(tensordict: TensorDictBase | None, key: str) -> Array | None:
    """Return (W,) bool, the worlds that a partial reset or step is for; None if it is for all."""
    marks = None if tensordict is None else tensordict.get(key, None)
    return None if marks is None else marks.reshape(len(marks)).bool().cpu().numpy()


def _columns(values: dict[str, Array]) -> dict[str, torch.Tensor]:
    """TorchRL keeps a single number in a last axis of length 1."""
    return {key: torch.from_numpy(array[..., None]) for key, array in values.items()}


def _spec_like(array: Array) -> TensorSpec:
    dtype = torch.from_numpy(array).dtype
    return Categorical(2, array.shape, dtype=dtype) if dtype is torch.bool else Unbounded(array.shape, dtype=dtype)


def _box_spec(box: Box, leading: tuple[int, ...]) -> TensorSpec:
    shape = (*leading, *box.shape)
    if not box.is_bounded():  # a Bounded spec would draw NaN from it
        return Unbounded(shape, dtype=torch.float32)
    return Bounded(torch.from_numpy(box.low), torch.from_numpy(box.high), box.shape, dtype=torch.float32).expand(shape)
