import numpy as np
import pytest
from support import started

from kswarm_env import Onboard, Pilot, Policy
from kswarm_env.onboard.fleet import Fleet

LAG = "vehicle.response_time=0.23,vehicle.max_acceleration=3.6"


@pytest.mark.parametrize(
    ("scenario", "policy"),
    [
        ("clutter,area=[3.0,3.0]", "smpc"),
        (f"clutter,area=[3.0,3.0],dt=0.1,sensing.dropout=0.3,sensing.delay=0.2,{LAG}", "smpc"),
        ("mixed", "smpc"),
        ("rooms", "smpc"),
        ("paper", "smpc-paper"),
        ("clutter", "rvo"),
        ("clutter3d", "dagger"),
        ("clutter3d", "random"),
    ],
)
def test_an_instance_for_each_uav_chooses_what_the_batch_does(scenario, policy):
    worlds = started(scenario, seed=3).worlds
    pilot, fleet, flown = Pilot(policy, worlds), Fleet(policy, worlds), set()
    for _ in range(40):
        commands = fleet.tick().values()
        worlds.step(pilot.actions())
        assert [command.mode for command in commands] == worlds.state.uavs["action"][0].tolist()
        assert not any(command.reason or command.ignored for command in commands)
        flown |= {command.mode for command in commands}
    assert len(flown) > 2


class Watcher(Policy):
    observe = ("motion", "rays,count=8")

    def act(self, view):
        self.seen = view.observations[view.active][0]
        return (view.steps[:, None] // 2 + np.arange(self.briefing.num_uavs)) % 13


@pytest.mark.parametrize("named_by_policy", [False, True])
@pytest.mark.parametrize("kind", ["raw", "compact", "predictive"])
@pytest.mark.parametrize("scenario", [f"clutter3d,{LAG}", "rooms"])
def test_the_observation_and_its_blocks_are_the_simulators(scenario, kind, named_by_policy):
    class Own(Watcher):
        observation = kind if named_by_policy else None

    keys = {"starts": [[-2.0, 0.0]], "goals": [[2.0, 1.0]], "observation": "raw" if named_by_policy else kind}
    worlds = started(scenario, num_uavs=1, **keys).worlds
    pilot, everyone = Pilot(Own, worlds), np.ones((1, 1), bool)
    onboard = Onboard(Own, worlds.scenario, walls=worlds.view(everyone).walls[0])
    for step in range(30):
        view, actions = worlds.view(everyone), pilot.actions()
        own = [each[0, 0] for each in (view.poses, view.velocities, view.goals, view.measurements)]
        seen = {"ids": view.obstacle_ids[0, 0], "radii": view.obstacle_radii[0, 0]}
        seen["ranges"] = view.lidar(8, 1 if worlds.scenario.planar else 3)[0, 0]
        onboard.tick(1.7e9 + step * 0.2, *own, **seen)
        np.testing.assert_allclose(onboard.policy.seen, pilot.policy.seen, atol=1e-6 if kind == "raw" else 1e-4)
        worlds.step(actions)


def test_a_level_machine_that_follows_the_setpoints_flies_the_models_path():
    worlds = started("clutter3d", num_uavs=1, starts=[[0.0, 0.0, 1.0]]).worlds
    pilot, onboard = Pilot("random", worlds), Onboard("random", worlds.scenario)
    pose, rng, tilts = worlds.state.poses[0, 0].copy(), np.random.default_rng(0), []
    for step in range(80):
        pose[3:5] = rng.normal(0.0, 0.3, 2)  # how a real one leans as it accelerates
        command = onboard.tick(step * 0.2, pose, np.zeros(3), [1.0, 1.0, 1.0])
        level = (command.velocity[0] + 1j * command.velocity[1]) * np.exp(1j * pose[5])
        np.testing.assert_allclose(command.world_velocity, [level.real, level.imag, command.velocity[2]], atol=1e-12)
        pose += 0.2 * np.array([level.real, level.imag, command.velocity[2], 0.0, 0.0, command.yaw_rate])
        worlds.step(pilot.actions())
        np.testing.assert_allclose(pose[:3], worlds.state.poses[0, 0, :3], atol=1e-9)
        tilts.append(np.abs(worlds.state.poses[0, 0, 3:5]))
    assert (np.max(tilts, axis=0) > 0.1).all()
