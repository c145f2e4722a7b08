"""The Gymnasium views: `uav_0` learns, and its teammates fly a policy."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from kswarm_env.core.vehicles.actions import checked_action, checked_actions
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.limits import MAX_STEPS, check_whole
from kswarm_env.machinery.arrays import Array
from kswarm_env.policies.pilot import Pilot
from kswarm_env.policies.registry import PolicyLike
from kswarm_env.scenario import ScenarioLike
from kswarm_env.views import spaces
from kswarm_env.views.drawing import RENDER_MODES, DrawnView
from kswarm_env.views.parallel import ENDED
from kswarm_env.views.rows import one_for_all

DEFAULT_TEAMMATES = "rvo"


class _Team:
    """Worlds in which one UAV is the learner's, with what both views report of it."""

    def __init__(self, worlds: Worlds, teammates: PolicyLike, end_on_arrival: bool) -> None:
        if not isinstance(end_on_arrival, bool | np.bool_):
            raise KSwarmError(f"end_on_arrival is True or False, not {end_on_arrival!r:.40}")
        self.worlds, self._end_on_arrival = worlds, end_on_arrival
        self._pilot = Pilot(teammates, worlds, uavs=slice(1, None))

    def step(self, own_actions: Array) -> None:
        orders = self.worlds.orders(np.asarray(self._pilot.actions()))
        orders[:, :1] = self.worlds.orders(own_actions[:, None], slice(1))
        self.worlds.step(orders, 0 if self._end_on_arrival else None)

    def masks(self) -> Array:
        return np.broadcast_to(self.worlds.open_actions()[..., 0, :], (self.worlds.num_worlds, NUM_ACTIONS)).copy()

    def infos(self) -> dict[str, Array]:
        learners, ruling = self.worlds.state.uavs[:, 0], self.worlds.ruling._asdict() if self.worlds.guard else {}
        return {
            **{name: values[:, 0].copy() for name, values in ruling.items()},
            "cost": learners["touching"].astype(float),
            **({"action_mask": self.masks()} if self.worlds.scenario.control == "modes" else {}),
            "is_success": learners["success"].copy(),
            "clean_arrival": learners["clean_arrival"].copy(),
        }

    def reward_terms(self) -> dict[str, Array]:
        return {name: values[:, 0] for name, values in self.worlds.reward_terms().items()}


class KSwarmEnv(DrawnView, gymnasium.Env):
    """`KSwarm-v0`: the task of `KSwarmParallelEnv` as `uav_0` meets it.

    `teammates` names the others' policy. With `end_on_arrival`, the episode terminates when `uav_0` first arrives.
    """

    _shows_every_uav = False
    metadata = {"render_modes": RENDER_MODES, "render_fps": 5}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = "clutter",
        teammates: PolicyLike = DEFAULT_TEAMMATES,
        render_mode: str | None = None,
        max_cycles: int | None = None,
        end_on_arrival: bool = False,
        **overrides: Any,
    ) -> None:
        self._look_at(Worlds(self._load(scenario, **overrides), 1, max_cycles))
        self._team = _Team(self.worlds, teammates, end_on_arrival)
        self._draw_in(render_mode)
        self.observation_space = spaces.observation_space(self.worlds.layout)
        self.action_space = spaces.action_space(self.control)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        self._reset_worlds(seed, options)
        self._follow_frame_rate()
        super().reset(seed=None if seed is None else int(seed))
        return self._report()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self.worlds.require_started("step()")
        clock = self.worlds.state.clock
        if clock["ended"].item():
            raise KSwarmError(ENDED)
        self._team.step(np.array([checked_action(action, "uav_0", self.control)]))
        observation, info = self._report()
        reward = self.worlds.state.uavs["reward"][0, 0].item()
        return observation, reward, clock["terminated"].item(), clock["truncated"].item(), info

    def _report(self) -> tuple[Array, dict[str, Any]]:
        if self.render_mode == "human":
            self.render()
        info = {key: values[0] if values.ndim > 1 else values.item() for key, values in self._team.infos().items()}
        return self._observed(), info

    def _observed(self) -> Array:
        return self.worlds.observations[0, 0].copy()

    def action_masks(self) -> Array:
        """Return the learner's bool mask (13,), as `MaskablePPO` asks for it."""
        return self._team.masks()[0].astype(bool)

    def state(self) -> Array:
        """Return the true state of the world."""
        return spaces.global_state(self.worlds)[0]

    def reward_terms(self) -> dict[str, float]:
        """Return the learner's weighted reward terms in the last step."""
        return {name: values.item() for name, values in self._team.reward_terms().items()}

    def close(self) -> None:
        self._drawing.close()


class KSwarmVectorEnv(DrawnView, VectorEnv):
    """`num_envs` of `KSwarmEnv` in one batch. One that has ended is reset by the next step, whose action it ignores."""

    _shows_every_uav = False
    metadata = {"render_modes": RENDER_MODES, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "clutter",
        teammates: PolicyLike = DEFAULT_TEAMMATES,
        render_mode: str | None = None,
        max_cycles: int | None = None,
        max_episode_steps: int | None = None,
        end_on_arrival: bool = False,
        **overrides: Any,
    ) -> None:
        # Like Gymnasium's TimeLimit, it can only shorten an episode.
        cap = MAX_STEPS if max_episode_steps is None else max_episode_steps
        cap = check_whole("max_episode_steps", cap, 1, MAX_STEPS)
        self._look_at(Worlds(self._load(scenario, **overrides), num_envs, max_cycles, step_cap=cap))
        self._team = _Team(self.worlds, teammates, end_on_arrival)
        self.num_envs = self.worlds.num_worlds
        self._draw_in(render_mode)
        self.single_observation_space = spaces.observation_space(self.worlds.layout)
        self.single_action_space = spaces.action_space(self.control)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        """Start episodes `seed`, `seed` + 1, ..., or those of a list of seeds."""
        if options and "reset_mask" in options:
            raise KSwarmError('reset_mask is not supported; use vectorization_mode="sync" for partial resets')
        self._reset_worlds(seed, options)
        return self._report()

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        self.worlds.require_started("step()")
        worlds = self.worlds
        ended = worlds.state.clock["ended"].nonzero()[0]
        self._team.step(checked_actions(actions, (self.num_envs,), self.control))
        worlds.restart(ended)
        worlds.make_way()
        observations, infos = self._report()
        clock, rewards = worlds.state.clock, worlds.state.uavs["reward"][:, 0].copy()
        if (cut := worlds.cut() & clock["ended"]).any():
            infos |= {"cut": cut, "_cut": cut.copy()}
        return observations, rewards, clock["terminated"].copy(), clock["truncated"].copy(), infos

    def _report(self) -> tuple[Array, dict[str, Any]]:
        self._follow_frame_rate()
        if self.render_mode == "human":
            self.render()
        infos = self._team.infos()
        infos |= {f"_{key}": np.ones(self.num_envs, bool) for key in infos}
        return self._observed(), infos

    def _observed(self) -> Array:
        return self.worlds.observations[:, 0].copy()

    def action_masks(self) -> Array:
        """Return the learners' bool masks (num_envs, 13)."""
        return self._team.masks().astype(bool)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return an attribute once for each environment, as Gymnasium's own vector environments do."""
        return (getattr(self, name),) * self.num_envs

    def set_attr(self, name: str, value: Any) -> None:
        """Assign `scenario` or `max_cycles`: one value, or a list of equal ones."""
        super().set_attr(name, one_for_all(value, self.num_envs, name) if isinstance(value, list | tuple) else value)

    def state(self) -> Array:
        """Return the true state of each world."""
        return spaces.global_state(self.worlds)

    def reward_terms(self) -> dict[str, Array]:
        """Return the learners' weighted reward terms in the last step."""
        return self._team.reward_terms()

    def render(self) -> Any:
        """Return an image of each world in `rgb_array` mode; `human` shows the first."""
        if self.render_mode != "rgb_array":
            return self._drawing.render()
        return tuple(self._drawing.render(world) for world in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._drawing.close()
