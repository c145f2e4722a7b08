"""Flies a swarm of RotorPy's Crazyflies through `Onboard`, and scores it beside kswarm's own flights of the same seeds.

It needs the extra `rotor`, and crazyflies.py beside it.

python examples/fly_rotorpy.py --scenario sim2real --policy smpc-v3
"""

import click
import numpy as np
from crazyflies import LATENCY, VEHICLE, Crazyflies
from scipy.spatial.transform import Rotation

from kswarm_env import KSwarmError, load_scenario
from kswarm_env.core.vehicles.wind import wind_now
from kswarm_env.core.worlds import Worlds
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.evaluation.outcomes import read_outcome
from kswarm_env.onboard.fleet import Fleet


def judge_of(scenario, seeds):
    """Return worlds with the seeds' obstacles and noise, whose UAVs coast at any velocity that they are given."""
    vehicle = {"response_time": 0.0, "max_acceleration": 1e-12, "latency": 0.0, "gusts": 0.0}
    faster = [group.model_copy(update={"speed": 2 * group.speed}) for group in scenario.fleet]  # for the search radii
    worlds = Worlds(load_scenario(scenario, vehicle=vehicle, uavs=faster), len(seeds), tally_distances=True)
    worlds.reset(worlds.seeds_from(seeds))
    return worlds


def follow(worlds, poses, velocities):
    """Step the worlds with their UAVs going straight to `poses` (W, N, 6); the core sweeps, scores and senses."""
    state, headings = worlds.state, Rotation.from_euler("z", poses[..., 5].reshape(-1, 1))
    state.uavs["rotation"][..., :3] = headings.as_matrix().reshape(*worlds.shape, 3, 3)  # for a field of view
    state.velocities[:] = (poses[..., :3] - state.poses[..., :3]) / worlds.scenario.dt
    worlds.step(np.zeros(worlds.shape, np.int64))
    state.velocities[:] = velocities


def winds(weather, step):
    """Return the gusts (W, 1, 3) of a step. As in kswarm, they are what the autopilot fails to reject."""
    clocks, rules = weather.state.clock.view(np.recarray), weather.state.rules.view(np.recarray)
    clocks.step = step
    with np.errstate(over="ignore"):  # the random streams wrap around
        return np.array([[wind_now(*each)] for each in zip(clocks, rules, strict=True)])


def fly(scenario, policy, seeds, ids=True, fitted=True):
    """Return the outcome of each seed's episode on RotorPy. Unless `fitted`, policies expect the scenario's vehicle."""
    if "ground" in scenario.by_uav("kind"):
        raise KSwarmError("this example has no ground robots")
    worlds, weather = judge_of(scenario, seeds), Worlds(scenario, len(seeds))
    weather.reset(weather.seeds_from(seeds))
    told = load_scenario(scenario, vehicle=VEHICLE) if fitted else scenario
    fleet = Fleet(policy, worlds, ids, radio=True, scenario=told, latency=LATENCY if fitted else 0.0)
    vehicles = Crazyflies(worlds.state.poses.reshape(-1, 6))
    while not worlds.state.clock["ended"].all():
        setpoints, measured = np.zeros((*worlds.shape, 4)), vehicles.poses.reshape(*worlds.shape, 6)
        measured[..., :3] += worlds.state.uavs["pose_error"][..., :3]
        for own, command in fleet.tick(measured).items():
            setpoints[own] = *command.velocity, command.yaw_rate
        gusts = np.repeat(winds(weather, worlds.state.clock["step"] + 1), worlds.num_uavs, axis=1).reshape(-1, 3)
        setpoints[..., :3] += Rotation.from_euler("z", -vehicles.poses[:, 5:]).apply(gusts).reshape(*worlds.shape, 3)
        vehicles.fly(setpoints[..., :3].reshape(-1, 3), setpoints[..., 3].ravel(), scenario.dt)
        follow(worlds, vehicles.poses.reshape(*worlds.shape, 6), vehicles.velocities.reshape(*worlds.shape, 3))
    return [read_outcome(worlds, world, np.zeros(worlds.num_uavs, int), 0.0) for world in range(len(seeds))]


def summary(outcomes):
    success, collided, times = (
        np.concatenate([getattr(outcome.uavs, name) for outcome in outcomes])
        for name in ("success", "collided", "time_to_goal")
    )
    arrivals = f"{np.nanmean(times):.1f} s to the goal" if np.isfinite(times).any() else "none arrived"
    return f"success {success.mean():.1%}, collided {collided.mean():.1%}, {arrivals}, {len(success)} flights"


@click.command(help=__doc__)
@click.option("--scenario", default="clutter", show_default=True)
@click.option("--policy", "policies", multiple=True, default=["smpc-v3"], show_default=True)
@click.option("--episodes", type=click.IntRange(1), default=20, show_default=True)
@click.option("--seed", default=1_000_000, show_default=True, help="The first episode's.")
@click.option("--ids/--no-ids", default=True, help="Whether detections say which obstacle they are.")
@click.option("--fitted/--not-fitted", default=True, help="Whether policies are told the fitted lag and latency.")
def main(scenario, policies, episodes, seed, ids, fitted):
    try:
        scenario, seeds = load_scenario(scenario), range(seed, seed + episodes)
        for policy in policies:
            print(f"{policy} in kswarm:  {summary(evaluate(scenario, policy, seeds))}", flush=True)
            print(f"{policy} on RotorPy: {summary(fly(scenario, policy, seeds, ids, fitted))}", flush=True)
    except KSwarmError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
