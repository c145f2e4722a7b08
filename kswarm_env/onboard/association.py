"""Sorts a tick's detections for the core's tracker: those with ids get slots, and those of UAVs are dropped."""

import numpy as np

from kswarm_env.core.state import NEVER, NOBODY, State
from kswarm_env.machinery.arrays import Array
from kswarm_env.onboard.readings import Detections

_SIGMAS = 4.0  # of noise that a gate allows for
_SWERVE = 0.5  # v̄ at which a UAV may stray from its course
_FORBIDDEN = 1e6  # the cost of a pair outside its gate


def match(expected: Array, gates: Array, positions: Array) -> Array:
    """Return which of the `expected` (E, 3) points each of the `positions` (D, 3) is, or -1.

    A pair is at most its gate (E,) apart. Its cost is a negative log-likelihood, so that of two points that are
    equally near, the better known one wins.
    """
    from scipy.optimize import linear_sum_assignment

    shares = np.linalg.norm(positions[:, None] - expected, axis=-1) / gates
    costs = np.where(shares <= 1.0, 0.5 * (_SIGMAS * shares) ** 2 + 2.0 * np.log(gates), _FORBIDDEN)
    rows, columns = linear_sum_assignment(costs)
    found = np.full(len(positions), NOBODY)
    found[rows] = np.where(shares[rows, columns] <= 1.0, columns, NOBODY)
    return found


class Association:
    """Does so for one UAV of a `state` with one world."""

    def __init__(self, state: State, uav: int) -> None:
        self._state, self._uav, self._rules = state, uav, state.rules[0]
        self._shown_ids, self._steps = state.track_ids[0, uav], state.track_steps[0, uav]
        self._given_ids, self._shown_as = np.full((2, len(self._steps)), NOBODY, np.int64)

    def assign(self, detections: Detections, fleet: Array, heard: Array, now: int) -> tuple[Detections, Array]:
        """Return the nearest K obstacles among the detections, and their slots; those without an id come last, with -1.

        `fleet` (N,) has the `BELIEF` of all UAVs, this one too; those marked in `heard` are no obstacles.
        """
        room, distances = len(self._steps), np.linalg.norm(detections.positions - fleet["pose"][self._uav, :3], axis=1)
        nearest = np.argsort(distances, kind="stable")
        ids = detections.ids[nearest]
        wanted = ids < 0
        wanted[np.unique(ids, return_index=True)[1]] = True  # an id that comes twice counts once
        detections = detections.only(nearest[wanted][: room + heard.sum()])
        is_obstacle = detections.ids >= 0
        if not is_obstacle.all():
            is_obstacle[~is_obstacle] = self._is_no_uav(detections.positions[~is_obstacle], fleet, heard)
        obstacles = np.flatnonzero(is_obstacle)[:room]
        detections = detections.only(obstacles[np.argsort(detections.ids[obstacles] < 0, kind="stable")])
        slots, named = np.full(len(obstacles), NOBODY), detections.ids >= 0
        slots[named] = self._slots_of(detections.ids[named], now)
        return detections, slots

    def _is_no_uav(self, positions: Array, fleet: Array, heard: Array) -> Array:
        rules, airframes, uavs = self._rules, self._state.airframes[heard], fleet[heard]
        elapsed = rules["dt"] * (uavs["age"] - rules["delay"])
        expected = uavs["pose"][:, :3] + uavs["velocity"] * elapsed[:, None]
        apart = np.linalg.norm(expected - fleet["pose"][self._uav, :3], axis=1)
        noise = rules["noise"] + rules["noise_per_metre"] * apart + rules["pose_noise"]
        gates = airframes["radius"] + _SIGMAS * noise + _SWERVE * airframes["speed"] * np.abs(elapsed)
        return match(expected, gates, positions) == NOBODY

    def _slots_of(self, ids: Array, now: int) -> Array:
        """Return the slots that follow some ids, after emptying the stalest ones for those that are new."""
        same = (ids[:, None] == self._given_ids) & (self._shown_as == self._shown_ids)  # the tracker may have taken one
        slots, steps = np.where(same.any(axis=1), same.argmax(axis=1), NOBODY), self._steps.copy()
        steps[slots[slots >= 0]], begun = now, self._state.uavs["tracks_begun"][0, self._uav :]
        # Where it can, an obstacle takes the slot of its number, as in the simulator, so that sums round alike.
        for row in sorted(np.flatnonzero(slots < 0), key=lambda row: ids[row]):
            own = ids[row] < len(steps) and self._shown_ids[ids[row]] == NOBODY
            slot = slots[row] = ids[row] if own else steps.argmin()
            steps[slot], self._steps[slot], self._given_ids[slot] = now, NEVER, ids[row]
            self._shown_ids[slot] = self._shown_as[slot] = begun[0] % 2**31  # so a policy can tell that it is another
            begun[0] += 1
        return slots
