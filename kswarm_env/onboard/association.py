"""Decides which track each detection belongs to: by its id, or else by where it is."""

import numpy as np

from kswarm_env.core.state import NEVER, NOBODY, State
from kswarm_env.machinery.arrays import Array
from kswarm_env.onboard.readings import Detections

_SIGMAS = 4.0  # of noise that a gate allows for
_UNKNOWN_SPEED = 2.0  # v̄ at which an obstacle may move whose velocity is not known yet
_SWERVE = 0.5  # v̄ at which anything else may stray from its course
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
    """Hands out the K track slots of one UAV of a `state` with one world."""

    def __init__(self, state: State, uav: int) -> None:
        self._state, self._uav, self._rules = state, uav, state.rules[0]
        self._shown_ids, self._steps = state.track_ids[0, uav], state.track_steps[0, uav]
        self._given_ids = np.full(len(self._steps), NOBODY, np.int64)
        self._count = 0  # of tracks so far; a policy tells by these numbers that a slot follows another obstacle

    def assign(self, detections: Detections, fleet: Array, heard: Array, now: int) -> tuple[Detections, Array]:
        """Return the nearest K obstacles among the detections, and their slots.

        `fleet` (N,) has the `BELIEF` of all UAVs, this one too; those marked in `heard` are no obstacles.
        """
        room, distances = len(self._steps), np.linalg.norm(detections.positions - fleet["pose"][self._uav, :3], axis=1)
        nearest = np.argsort(distances, kind="stable")
        ids = detections.ids[nearest]
        wanted = ids < 0
        wanted[np.unique(ids, return_index=True)[1]] = True  # an id that comes twice counts once
        detections = detections.only(nearest[wanted][: room + heard.sum()])
        same = (detections.ids[:, None] == self._given_ids) & (self._given_ids >= 0)
        slots = np.where(same.any(axis=1), same.argmax(axis=1), NOBODY)
        if (nameless := detections.ids < 0).any():
            free = (now - self._steps <= self._rules["memory"]) & ~same.any(axis=0)
            slots[nameless] = self._by_position(detections.positions[nameless], free, fleet, heard, now)
        obstacles = np.flatnonzero(slots < room)[:room]
        detections, slots = detections.only(obstacles), slots[obstacles]
        return detections, self._occupy(slots, detections.ids, now)

    def _by_position(self, positions: Array, free: Array, fleet: Array, heard: Array, now: int) -> Array:
        """Return for each position one of the `free` (K,) slots, or K for a UAV, or -1."""
        rules, airframes, tracks = self._rules, self._state.airframes, self._state.tracks[0, self._uav][free]
        uavs, here = fleet[heard], fleet["pose"][self._uav, :3]
        elapsed = rules["dt"] * np.concatenate([now - self._steps[free], uavs["age"] - rules["delay"]])
        known = np.concatenate([tracks["position"], uavs["pose"][:, :3]])
        expected = known + np.concatenate([tracks["velocity"], uavs["velocity"]]) * elapsed[:, None]
        speeds = np.where(tracks["samples"] > 1, _SWERVE, _UNKNOWN_SPEED) * airframes["speed"].max()
        strayed = np.concatenate([speeds, _SWERVE * airframes["speed"][heard]]) * np.abs(elapsed)
        noise = rules["noise"] + rules["noise_per_metre"] * np.linalg.norm(expected - here, axis=1)
        sizes = np.concatenate([np.full(len(tracks), airframes["radius"][self._uav]), airframes["radius"][heard]])
        meanings = np.concatenate([np.flatnonzero(free), np.full(len(uavs), len(free)), [NOBODY]])
        return meanings[match(expected, sizes + _SIGMAS * noise + strayed, positions)]

    def _occupy(self, slots: Array, ids: Array, now: int) -> Array:
        """Return the `slots`, with the stalest ones emptied and filled in where there is none."""
        steps = self._steps.copy()
        steps[slots[slots >= 0]] = now
        # Where it can, an obstacle takes the slot of its number, as in the simulator, so that sums round alike.
        for row in sorted(np.flatnonzero(slots < 0), key=lambda row: ids[row]):
            own = 0 <= ids[row] < len(steps) and self._shown_ids[ids[row]] == NOBODY
            slot = slots[row] = ids[row] if own else steps.argmin()
            steps[slot] = now
            self._steps[slot] = NEVER
            self._given_ids[slot] = ids[row]
            self._shown_ids[slot] = self._count
            self._count = (self._count + 1) % 2**31
        return slots
