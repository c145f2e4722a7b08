"""RotorPy's Crazyflies under an autopilot that takes kswarm's setpoints. Needs the extra `rotor`.

Run by itself, it fits `vehicle.response_time` and `vehicle.max_acceleration` to their step responses, without
and with the `latency` of `Onboard`.
"""

import sys

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from kswarm_env.core.vehicles.inertia import respond
from kswarm_env.core.vehicles.kinematics import Airframe

try:
    import torch
    from rotorpy.vehicles.crazyflie_params import quad_params
    from rotorpy.vehicles.multirotor import BatchedMultirotor, BatchedMultirotorParams
except ImportError as error:
    sys.exit(f'{error}; in a clone of kswarm, run: pip install ".[rotor]"')

GRAVITY = 9.81
PERIOD = 0.01  # s, of the autopilot and of the integration
TILT_PER_SPEED, MAX_TILT = np.radians(25.0), np.radians(20.0)  # per m/s of error, after the Crazyflie's firmware
CLIMB_GAIN, HEIGHT_GAIN, MAX_CLIMB_ACCELERATION = 4.0, 4.0, 3.0  # 1/s, 1/s², m/s²
STEPS, TIMES = np.array([0.2, 0.5, 1.0, 1.5, 3.0]), np.linspace(0.05, 2.0, 40)  # a reversal at 1.5 m/s is a step of 3
VEHICLE, LATENCY = {"response_time": 0.16, "max_acceleration": 3.0}, 0.13  # as fitted below


class Crazyflies:
    """Vehicles that start in a hover at `poses` (n, 6).

    RotorPy's own velocity control fixes the yaw and caps no tilt, so only its attitude control is used.
    """

    def __init__(self, poses):
        torch.set_num_threads(1)  # arrays this small gain nothing from more
        count, cpu = len(poses), torch.device("cpu")
        hover = np.sqrt(quad_params["mass"] * GRAVITY / (4 * quad_params["k_eta"]))
        state = {name: np.zeros((count, 3)) for name in ("v", "w", "wind")}
        state |= {"x": poses[:, :3], "q": Rotation.from_euler("z", poses[:, 5:]).as_quat()}
        state["rotor_speeds"] = np.full((count, 4), hover)
        self._state = {name: torch.tensor(values) for name, values in state.items()}
        parameters = BatchedMultirotorParams([quad_params] * count, count, cpu)
        self._model = BatchedMultirotor(parameters, count, self._state, cpu, "cmd_ctatt", integrator="rk4")
        self._heights, self._yaws = poses[:, 2].copy(), poses[:, 5].copy()  # which the autopilot holds

    @property
    def poses(self):
        """(n, 6) x, y, z, roll, pitch, yaw."""
        return np.hstack([self._state["x"].numpy(), Rotation.from_quat(self._state["q"].numpy()).as_euler("xyz")])

    @property
    def velocities(self):
        """(n, 3) in the world frame."""
        return self._state["v"].numpy().copy()

    @torch.inference_mode()
    def fly(self, velocities, yaw_rates, seconds):
        """Follow body-frame `velocities` (n, 3) and `yaw_rates` (n,) for some time."""
        steps = max(1, round(seconds / PERIOD))
        for _ in range(steps):
            self._heights += velocities[:, 2] * seconds / steps
            self._yaws += yaw_rates * seconds / steps
            control = self._control(velocities)
            self._state = self._model.step(self._state, control, seconds / steps, torch.arange(len(velocities)))

    def _control(self, wanted):
        poses = self.poses
        errors = wanted - Rotation.from_euler("z", -poses[:, 5:]).apply(self.velocities)
        tilts = np.cross([0.0, 0.0, TILT_PER_SPEED], errors).clip(-MAX_TILT, MAX_TILT)  # roll and pitch, each capped
        axes = Rotation.from_euler("z", poses[:, 5:]).apply(tilts)
        attitudes = Rotation.from_rotvec(axes) * Rotation.from_euler("z", self._yaws[:, None])
        up = CLIMB_GAIN * errors[:, 2] + HEIGHT_GAIN * (self._heights - poses[:, 2])
        lift = quad_params["mass"] * (GRAVITY + up.clip(-MAX_CLIMB_ACCELERATION, MAX_CLIMB_ACCELERATION))
        thrusts = lift / np.cos(poses[:, 3:5]).prod(axis=1)
        return {"cmd_thrust": torch.tensor(thrusts[:, None]), "cmd_q": torch.tensor(attitudes.as_quat())}


def step_responses(speeds, times):
    """Return the forward velocities (speeds, times) after the setpoint steps from rest to each speed."""
    vehicles, setpoints = Crazyflies(np.zeros((len(speeds), 6))), np.outer(speeds, [1.0, 0.0, 0.0])
    responses = []
    for seconds in np.diff(times, prepend=0.0):
        vehicles.fly(setpoints, np.zeros(len(speeds)), seconds)
        responses.append(vehicles.velocities[:, 0])
    return np.transpose(responses)


def modelled(speeds, times, response_time, max_acceleration, latency=0.0):
    """Return the same by kswarm's `vehicle`, if it begins to respond after `latency` seconds."""
    rest, times = (0.0, 0.0, 0.0), np.maximum(times - latency, 0.0)
    vehicle = Airframe(0, 0, 0, 0, True, rest, rest, response_time=response_time, max_acceleration=max_acceleration)
    return np.array([[respond(rest, (v, 0.0, 0.0), vehicle._replace(dt=t))[1][0] for t in times] for v in speeds])


def fit(responses, guess):
    """Return the vehicle's numbers, as many as in `guess`, and the RMS error as a share of the step."""

    def errors(values):
        return ((modelled(STEPS, TIMES, *values) - responses) / STEPS[:, None]).ravel()

    best = least_squares(errors, guess, bounds=(0.001, 100.0))
    return *best.x, np.sqrt(np.mean(best.fun**2))


if __name__ == "__main__":
    responses = step_responses(STEPS, TIMES)
    for guess in ([0.3, 3.0], [0.3, 3.0, 0.1]):
        lag, cap, *latency, error = fit(responses, guess)
        after = f" after a latency of {latency[0]:.2f} s" if latency else ""
        print(f"vehicle.response_time={lag:.2f},vehicle.max_acceleration={cap:.1f}{after}: RMS error {error:.1%}")
