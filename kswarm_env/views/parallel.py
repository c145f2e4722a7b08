"""The PettingZoo views."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from kswarm_env.core.vehicles.actions import OtherControl, checked_action
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import KSwarmError, unknown
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import ScenarioLike
from kswarm_env.views import spaces
from kswarm_env.views.base import WorldsView
from kswarm_env.views.drawing import RENDER_MODES, DrawnView

ENDED = "the episode has ended; call reset() before step()"
_WHOLE = (int, np.int64)


class KSwarmParallelEnv(DrawnView, ParallelEnv):
    """Quadrotors, `uav_0`, `uav_1`, ..., fly to their goals among moving obstacles that they sense with noise.

    ## Actions
    `Discrete(13)`: 0 hover; 1-3 +u, +v, +w; 4-6 +p, +q, +r; 7-9 −u, −v, −w; 10-12 −p, −q, −r, held for one step.
    In a planar scenario 3, 4, 5, 9, 10 and 11 act as hover, and `info["action_mask"]` is 0 for them.
    A ground robot has only hover, ±u and ±r.

    With `control="velocity"`, `Box(-1, 1, (4,))`: u, v and w as shares of `speed`, scaled down together to length 1 if
    longer, and r as a share of `turn_rate`. What the vehicle cannot do is dropped.

    ## Observations
    float32 values in [-1, 1], in the body frame, of the kind that the scenario's `observation` names. `"compact"` gives
    the progress and the danger of each direction of flight, and is the one to learn from; `"predictive"` adds their
    risks under forecasts, for fast obstacles. `"raw"`, the default, is 110 values: the goal, the tilt, the walls, the
    last input, and the 4 nearest neighbours and 6 nearest obstacles as sensed. The scenario's `observe` appends blocks.
    `observation_layout` names the slices.

    ## Rewards
    Progress towards the goal, less penalties for time away from it, for collisions and for near misses.
    `reward_terms()` gives them one by one. `info["cost"]` is 1 in a step with a collision, whatever the weights.

    ## Start
    Starts, goals and obstacle paths depend on the scenario and the seed alone.

    ## End
    All agents end together: terminated when all are at their goals at once, truncated at the time limit. A UAV that
    collides flies on, unless `end_on_collision` is set. `info["is_success"]` says that it has been at its goal and has
    not collided so far, and `info["clean_arrival"]` that it had not collided when it first got there.

    ## Arguments
    `scenario` is a built-in name, a TOML file, a dict or a `Scenario`; `overrides` replace its keys. `max_cycles`
    replaces its limit, in steps. `render_mode` is None, `"human"` or `"rgb_array"`.
    `reset(options={"scenario": ...})` changes the scenario.
    """

    metadata = {"name": "kswarm_v0", "render_modes": RENDER_MODES, "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = "clutter",
        render_mode: str | None = None,
        max_cycles: int | None = None,
        **overrides: Any,
    ) -> None:
        self._look_at(Worlds(self._load(scenario, **overrides), 1, max_cycles))
        self._draw_in(render_mode)
        self.possible_agents = [f"uav_{index}" for index in range(self.worlds.num_uavs)]
        self.agents: list[str] = []
        self.observation_spaces = dict.fromkeys(self.possible_agents, spaces.observation_space(self.worlds.layout))
        self.action_spaces = {agent: spaces.action_space(self.control) for agent in self.possible_agents}
        self.state_space = spaces.state_space(self.worlds)

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Discrete | Box:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Array], dict[str, dict]]:
        briefing = self.worlds.briefing
        self._reset_worlds(seed, options)
        if self.worlds.briefing is not briefing:
            self.state_space = spaces.state_space(self.worlds)
            self._follow_frame_rate()
        self.agents = self.possible_agents.copy()
        return self._report()

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        worlds, agents = self.worlds, self.possible_agents
        if not self.agents:
            worlds.require_started("step()")
            raise KSwarmError(ENDED)
        worlds.step(self._checked(actions))
        clock = worlds.state.clock
        terminated, truncated = clock["terminated"].item(), clock["truncated"].item()
        if terminated or truncated:
            self.agents = []
        observations, infos = self._report()
        rewards = dict(zip(agents, worlds.state.uavs["reward"][0].tolist(), strict=False))
        return observations, rewards, dict.fromkeys(agents, terminated), dict.fromkeys(agents, truncated), infos

    def _checked(self, actions: Mapping[str, Any]) -> Array:
        if type(actions) is not dict and not isinstance(actions, Mapping):
            raise KSwarmError(f"step() takes a dict of actions by agent, not {type(actions).__name__}")
        if actions.keys() != self.action_spaces.keys():
            for agent in actions.keys() - self.action_spaces.keys():
                raise unknown("agent", agent, self.possible_agents[:20])
            raise KSwarmError(f"no action for {next(agent for agent in self.agents if agent not in actions)}")
        control, row = self.control, [actions[agent] for agent in self.possible_agents]
        if control == "modes" and all(type(action) in _WHOLE and 0 <= action < NUM_ACTIONS for action in row):
            return np.array([row], np.int64)
        row = [checked_action(action, agent, control) for action, agent in zip(row, self.possible_agents, strict=True)]
        if len({*map(type, row)}) == 1:
            return np.array([row])
        return np.hstack([self.worlds.orders(np.array([[own]]), slice(uav, uav + 1)) for uav, own in enumerate(row)])

    def _report(self) -> tuple[dict[str, Array], dict[str, dict]]:
        if self.render_mode == "human":
            self.render()
        worlds = self.worlds
        uavs = worlds.state.uavs[0]
        rows = worlds.observations_to_hand_out()[0]
        masks = worlds.open_actions().reshape(-1, NUM_ACTIONS).copy()
        touching, success, clean = uavs["touching"].tolist(), uavs["success"].tolist(), uavs["clean_arrival"].tolist()
        observations, infos, masked = {}, {}, self.control == "modes"  # a Box refuses to be sampled with a mask
        for index, agent in enumerate(self.possible_agents):
            observations[agent] = rows[index]
            infos[agent] = {  # TorchRL needs the same keys at every step
                "cost": 1.0 * touching[index],
                **({"action_mask": masks[index]} if masked else {}),
                "is_success": success[index],
                "clean_arrival": clean[index],
            }
        for name, values in worlds.ruling._asdict().items() if worlds.guard else ():
            for agent, value in zip(self.possible_agents, values[0].tolist(), strict=True):
                infos[agent][name] = value
        return observations, infos

    def _observed(self) -> dict[str, Array]:
        return dict(zip(self.possible_agents, self.worlds.observations_to_hand_out()[0], strict=True))

    def state(self) -> Array:
        """Return the true state of the world, for centralised critics (see `spaces.global_state`)."""
        return spaces.global_state(self.worlds)[0]

    def reward_terms(self) -> dict[str, dict[str, float]]:
        """Return each agent's weighted reward terms in the last step."""
        terms = self.worlds.reward_terms()
        return {
            agent: {name: float(values[0, index]) for name, values in terms.items()}
            for index, agent in enumerate(self.possible_agents)
        }

    def close(self) -> None:
        self._drawing.close()


class KSwarmAECEnv(WorldsView, parallel_to_aec_wrapper):
    """The AEC form of `KSwarmParallelEnv`, with the same arguments. The world moves when the last agent has chosen."""

    _parallel_kind = KSwarmParallelEnv

    def __init__(
        self,
        scenario: ScenarioLike = "clutter",
        render_mode: str | None = None,
        max_cycles: int | None = None,
        **overrides: Any,
    ) -> None:
        self.parallel = self._parallel_kind(scenario, render_mode, max_cycles, **overrides)
        self.worlds = self.parallel.worlds
        super().__init__(self.parallel)
        self.agents: list[str] = []

    def reset(self, seed: int | None = None, options: Any = None) -> None:
        super().reset(seed, options)
        self.state_space = self.parallel.state_space
        self.metadata["render_fps"] = self.parallel.metadata["render_fps"]

    def reward_terms(self) -> dict[str, dict[str, float]]:
        """Return each agent's weighted reward terms in the last cycle."""
        return self.parallel.reward_terms()

    def step(self, action: Any) -> None:
        self.worlds.require_started("step()")
        if not self.agents:
            raise KSwarmError(ENDED)
        agent = self.agent_selection
        if not (self.terminations[agent] or self.truncations[agent]):
            checked = np.asarray(checked_action(action, agent, self.control))
            action = checked.view(OtherControl)  # a copy that says which kind it is, as the move comes later
        elif action is not None:
            raise KSwarmError(f"{agent}'s episode has ended, so its only action is None, not {action!r:.40}")
        super().step(action)

    def _observed(self) -> dict[str, Array]:
        self._observations = self.parallel._observed()  # which `observe` reads
        return self._observations

    def observe(self, agent: str) -> Array:
        self.worlds.require_started("observe()")
        return super().observe(agent)

    def last(self, observe: bool = True) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.worlds.require_started("last()")
        return super().last(observe)
