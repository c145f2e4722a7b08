"""The arrays of a batch of worlds, and the compiled step that moves them on."""

import numpy as np

from kswarm_env.core.blueprint import Blueprint
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.standard import OBSERVATION_SIZE
from kswarm_env.core.scene.obstacles import true_future
from kswarm_env.core.step import BEGIN, OBSERVE
from kswarm_env.core.stepper import Stepper
from kswarm_env.core.tasks.registry import task_of
from kswarm_env.core.vehicles.actions import velocity_commands
from kswarm_env.core.vehicles.kinematics import COMMANDED
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.limits import MAX_WORLDS, check_whole
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario


class Simulation:
    """`num_worlds` independent worlds of one scenario, with nothing that a user has plugged in.

    Attributes:
        state: The arrays of `core.state.State`, the true obstacle state among them.
        wall_map: The walls and the shortest paths round them, or None if there are no walls.
        task: What sets the goals.
        observations: (W, N, size) float32.
        signals: (2, W, N) float32, the last step's rewards and costs; a new array after each step.
        ends: (2, W) bool, whether the last step left each world terminated, and truncated; likewise.
    """

    def __init__(self, scenario: Scenario, num_worlds: int, tally_distances: bool = False) -> None:
        self.scenario, self.num_worlds = scenario, check_whole("the number of worlds", num_worlds, 1, MAX_WORLDS)
        self.blueprint = Blueprint(scenario, tally_distances)
        self.state = self.blueprint.allocate(self.num_worlds)
        self.wall_map = self.blueprint.allocate_wall_map(self.num_worlds)
        self.num_uavs, self.num_obstacles = scenario.num_uavs, self.blueprint.num_obstacles
        self.shape = (self.num_worlds, self.num_uavs)
        self.briefing = Briefing.of(self)
        self.task = task_of(scenario)(self.blueprint, self.state, self.wall_map)
        self.observations = np.zeros((*self.shape, OBSERVATION_SIZE), np.float32)
        self.signals, self.ends = np.zeros((2, *self.shape), np.float32), np.zeros((2, self.num_worlds), bool)
        self._stepper = Stepper(self.state, self.wall_map, self.blueprint.adverse)

    def begin(self, which: Array, seeds: Array, raw: Array) -> None:
        """Start the episodes of uint64 `seeds` in the listed worlds, and write their `raw` observations."""
        self.blueprint.install(self.state, self.wall_map, which, seeds)
        self.task.begin(which)
        self._order(BEGIN, which, raw)

    def orders(self, actions: Array, uavs: slice = slice(None)) -> Array:
        """Return checked actions of some UAVs as the step takes them, (W, n). Velocities go into the UAVs' records."""
        if actions.ndim == 2:
            return actions
        commands, flying = self.state.uavs["command"][:, uavs], ~self.state.clock["ended"]
        commands[flying] = velocity_commands(actions[flying], self.state.airframes[uavs])
        return np.full(actions.shape[:2], COMMANDED)

    def advance(self, actions: Array, raw: Array) -> None:
        """Fly `orders` (W, N), and write the `raw` observations that follow."""
        self.signals, self.ends = np.empty(self.signals.shape, np.float32), np.empty(self.ends.shape, bool)
        self.task.before_step()
        self._stepper.step(actions, raw, self.signals, self.ends)
        self.task.changed.clear()
        self.task.after_step()
        if self.task.changed:
            self._order(OBSERVE, np.array([*self.task.changed]), raw)

    def _order(self, order: int, which: Array, raw: Array) -> None:
        self._stepper.begin(which, raw, self.signals, self.ends, order=order)
        self.task.changed.difference_update(which.tolist())

    def obstacle_positions(self) -> Array:
        """Return the true positions (W, M, 3); NaN while absent."""
        return self.state.obstacles["position"].copy()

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
