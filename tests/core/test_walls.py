import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from support import metric, random_actions, staged, started

from kswarm_env import KSwarmError, View, load_scenario
from kswarm_env.core.perception.lidar import ray_directions
from kswarm_env.core.vehicles.kinematics import body_at
from kswarm_env.core.walls.floorplan import distances_to
from kswarm_env.evaluation.episode import record_episode
from kswarm_env.evaluation.flight import evaluate

PILLARS = {"low": [-3.0, -3.0], "high": [3.0, 3.0], "count": 20, "size": [0.05, 0.6]}
SHELVES = [{"low": [-2.0, -0.1, 0.0], "high": [2.0, 0.1, 0.6]}, {"low": [0.5, -1.5, 0.9], "high": [1.0, 1.5, 1.1]}]
SCENES = {
    "rooms": load_scenario("rooms"),
    "pillars": load_scenario("clutter", walls=[PILLARS]),
    "shelves": load_scenario("mixed", walls=[*SHELVES, PILLARS | {"count": 3}]),
    "crowded": load_scenario("clutter", walls=[PILLARS], num_obstacles=60, area=[7, 7]),
}
scenes = pytest.mark.parametrize("scene", SCENES.values(), ids=SCENES)


def view_of(env):
    return View(env.worlds, np.ones(env.worlds.shape, bool))


def wandered(scene, steps=25, **keys):
    env = started(scene, seed=3, **keys)
    for actions in random_actions(steps // 5, *env.worlds.shape).repeat(5, axis=0):
        env.step(actions)
    return env


@scenes
def test_collisions_agree_with_dense_sampling(scene):
    env = started(scene, speed=2.0, time_limit=600.0, **({"uavs.2.speed": 2.0} if scene.uavs else {}))
    state, boxes, hits = env.worlds.state, view_of(env).walls[0], 0
    for actions in random_actions(20, *env.worlds.shape).repeat(5, axis=0):
        state.uavs["hit_wall"] = False
        env.step(actions)
        paths = np.linspace(state.uavs["previous"][0, :, :3], state.poses[0, :, :3], 400, axis=1)
        gaps = np.array([distances_to(boxes, path).min() for path in paths]) - state.airframes["radius"]
        clear = np.abs(gaps) > 1e-3
        assert (state.uavs["hit_wall"][0] == (gaps < 0))[clear].all()
        assert state.uavs["touching"][state.uavs["hit_wall"]].all()
        hits += (gaps < 0).sum()
    assert hits > 2


def test_a_fast_uav_cannot_pass_a_thin_wall_unnoticed_nor_earn_the_short_cut():
    env = started(staged([[-1.0, 0.0]], [[3.0, 0.0]], speed=10.0, walls=[{"low": [0, -4], "high": [0, 4]}]))
    *_, info = env.step([[1]])
    assert env.worlds.state.poses[0, 0, 0] == 1.0
    assert info["cost"].all()
    assert env.reward_terms()["progress"][0, 0] == pytest.approx(0.2)


@scenes
def test_rays_and_the_six_distances_agree_with_dense_sampling(scene):
    env = wandered(scene, noise_scale=0.0)
    state, view, rings = env.worlds.state, view_of(env), 1 if scene.planar else 3
    ranges, along = view.lidar(16, rings)[0], np.linspace(0, 1.5, 3001)
    centers = np.vstack([state.poses[0, :, :3], env.worlds.obstacle_positions()[0]])
    radii = np.append(state.airframes["radius"], state.radii[0])

    def first_hit(uav, direction, spheres):
        points = centers[uav] + along[:, None] * direction
        met = (distances_to(view.walls[0], points) == 0).any(axis=0)
        met |= ((points < scene.bounds[0] - 1e-9) | (points > scene.bounds[1] + 1e-9)).any(axis=1)
        for other in np.flatnonzero(spheres & (np.arange(len(radii)) != uav)):
            met |= np.linalg.norm(points - centers[other], axis=1) < radii[other]
        return along[met.argmax()] if met.any() else 1.5

    for uav in (0, 3, 7):
        axes, near = np.array(body_at(state.poses[0, uav]).axes), np.linalg.norm(centers - centers[uav], axis=1) < 2
        expected = [first_hit(uav, direction, near) for direction in ray_directions(16, rings) @ axes]
        np.testing.assert_allclose(ranges[uav], expected, atol=1e-3)
        level = [0, 1, 3, 4] if state.airframes["planar"][uav] else range(6)
        expected = [first_hit(uav, direction, False) / 1.5 for direction in np.vstack([axes, -axes])[level]]
        np.testing.assert_allclose(view.observations[0, uav, 7:13][level], expected, atol=1e-3)


def test_rays_have_the_sensors_noise_and_dropouts_and_replay():
    wall = {"low": [1.0, -3.0], "high": [1.1, 3.0]}
    env = started(staged([[0.0, 0.0]], walls=[wall], noise_scale=2.0, observe=["rays"], sensing={"dropout": 0.2}), 2000)
    rays = env.worlds.observations[:, 0, 110:]
    ahead = 1.5 * rays[rays[:, 0] < 1, 0]
    assert (len(ahead) / 2000, ahead.mean(), ahead.std()) == pytest.approx((0.8, 1.0, 0.024), rel=0.06)
    assert (rays[:, 16] == 1).all()
    np.testing.assert_allclose(view_of(env).lidar()[:, 0] / 1.5, rays)


@scenes
@pytest.mark.parametrize("angle", [2 * np.pi, 2.0])
def test_what_is_seen_agrees_with_dense_sampling(scene, angle):
    sensing = {"occlusion": True, "field_of_view": angle, "range": 3.0, "max_tracked": 64}
    env = wandered(scene, sensing=sensing)
    view, centers, radii = view_of(env), env.worlds.obstacle_positions()[0], env.worlds.state.radii[0]
    hidden = 0
    for uav, pose in enumerate(view.poses[0]):
        apart, expected = np.linalg.norm(centers - pose[:3], axis=1), set()
        for target in np.flatnonzero(apart <= 3.0):
            points, nearer = np.linspace(pose[:3], centers[target], 1500), apart < apart[target]
            blocked = (distances_to(view.walls[0], points) == 0).any()
            blocked |= (np.linalg.norm(points[:, None] - centers[nearer], axis=-1) < radii[nearer]).any()
            ahead = np.arccos((centers[target] - pose[:3]) @ body_at(pose).axes[0] / apart[target]) <= angle / 2
            expected |= {target} if ahead and not blocked else set()
            hidden += blocked
        assert set(view.obstacle_ids[0, uav][view.obstacle_ages[0, uav] == 0]) == expected
    assert hidden


def shortest_by_brute_force(boxes, radius, bounds, start, goal):
    """Try every pair of corners of the grown boxes, sampling each flight."""
    grown = boxes[..., :2] + np.array([[-1], [1]]) * (radius + 1e-5)
    corners = np.array([[x, y] for box in grown for x in box[:, 0] for y in box[:, 1]])
    points = np.vstack([start[:2], goal[:2], corners[((corners >= bounds[0, :2]) & (corners <= bounds[1, :2])).all(1)]])
    first, second = np.triu_indices(len(points), 1)
    free, low, high = np.ones(len(first), bool), grown[:, 0] + 2e-5, grown[:, 1] - 2e-5
    for share in np.linspace(0, 1, 400):
        at = (points[first[free]] * (1 - share) + points[second[free]] * share)[:, None]
        free[free] = ~((at > low) & (at < high)).all(axis=-1).any(axis=-1)
    lengths = np.linalg.norm(points[first] - points[second], axis=1)[free]
    return dijkstra(coo_array((lengths, (first[free], second[free])), (len(points),) * 2), False, 0)[1]


@pytest.mark.parametrize("scene", ["rooms", "pillars"])
def test_the_guide_is_the_shortest_free_path_also_in_flight(scene):
    view, checked = view_of(wandered(SCENES[scene], 50)), 0
    for uav in range(8):
        ends = view.poses[0, uav, :3], view.goals[0, uav]
        if distances_to(view.walls[0], np.array(ends)).min() > 0.16:
            expected = shortest_by_brute_force(view.walls[0], 0.1125, SCENES[scene].bounds, *ends)
            assert view.guide_lengths[0, uav] == pytest.approx(expected, rel=3e-3)
            checked += 1
    assert checked > 3
    np.testing.assert_allclose(view.observations[..., :3], view.in_body_frame(view.guide_directions), atol=1e-6)
    np.testing.assert_allclose(view.observations[..., 4], np.minimum(view.guide_lengths / 6, 1), atol=1e-6)


def test_a_uav_is_led_over_a_low_wall_and_a_ground_robot_round_it():
    wall = {"low": [0.0, -3.0, 0.0], "high": [0.0, 3.0, 0.9]}
    fleet = {"uavs": [{}, {"kind": "ground"}], "uav_radius": 0.1, "planar": False}
    view = view_of(started(staged([[-1.1, 1, 0], [-1.1, 0, 0]], [[1.1, 1, 0], [1.1, 0, 0]], walls=[wall], **fleet)))
    assert view.guide_lengths[0] == pytest.approx([2 * np.hypot(1, 1) + 0.2, 2 * np.hypot(1, 3.1) + 0.2], rel=0.01)


def test_nothing_spawns_in_a_wall_and_every_goal_can_be_reached():
    halves = [{"low": [-0.05, -4.0], "high": [0.05, 4.0]}, PILLARS | {"count": 6}]
    env = started("clutter", 12, walls=halves)
    state, view = env.worlds.state, view_of(env)
    assert (np.sign(state.poses[..., 0]) == np.sign(state.goals[..., 0])).all()
    for world, boxes in enumerate(view.walls):
        points = np.vstack([state.poses[world, :, :3], state.goals[world], env.worlds.obstacle_positions()[world]])
        assert distances_to(boxes, points).min() >= 0.1125
    alone = started("clutter", seed=5, walls=halves)
    np.testing.assert_array_equal(alone.worlds.observations[0], env.worlds.observations[5])


def test_rooms_has_seeded_doorways_and_obstacles_that_keep_to_their_rooms():
    env = started("rooms", 4)
    walls = view_of(env).walls.reshape(4, 2, 3, 2, 3)
    np.testing.assert_allclose(walls[:, :, 1:, 0, 1] - walls[:, :, :-1, 1, 1], 0.7)
    assert len(np.unique(walls[:, :, 0, 1, 1])) == 8
    paths = env.worlds.true_future(np.arange(4).repeat(9), np.tile(np.arange(9), 4), np.arange(120.0))[..., 0]
    assert (np.digitize(paths, [-1.5, 1.5]).reshape(4, 3, -1) == np.arange(3)[:, None]).all()


@pytest.mark.parametrize(("policy", "least"), [("smpc-v2", 1.0), ("smpc", 1.0), ("rvo", 0.7)])
def test_planners_find_the_way_round_and_pass_in_a_doorway(policy, least):
    wall = {"low": [-0.05, -2.0], "high": [0.05, 2.0], "doorways": 1}
    ends = [[-1.0, 1.5], [1.0, 1.5]]
    scenario = staged(ends, ends[::-1], area=[4, 4], wall_margin=0.0, walls=[wall], time_limit=90.0)
    outcomes = evaluate(scenario, policy, range(10))
    assert not metric(outcomes, "collided").any()
    assert metric(outcomes, "success").mean() >= least


CELL = [{"low": low, "high": high} for low, high in (([1, 1], [3, 1]), ([1, 3], [3, 3]), ([1, 1], [1, 3]))]


@pytest.mark.parametrize(
    ("walls", "message"),
    [
        ([CELL[0], {"low": [1, 1], "high": [0, 2]}], r"walls.1: the box is inside out"),
        ([{"low": [-1, -1], "high": [1, 1]}], r"the start of UAV 0, at \[0.0, 0.0, 0.0\], is inside walls.0"),
        ([CELL[0], {"low": [2.1, 1], "high": [3, 3]}], r"the goal of UAV 0, .* touches walls.1"),
        ([*CELL, {"low": [3, 1], "high": [3, 3]}], r"the goal of UAV 0, at \[2.0, 2.0, 0.0\], is walled off"),
        ([*CELL, {"low": [3, 1.2], "high": [3, 3]}], r"0.225 m wide, .* doorway of 0.2 m between walls.0 and walls.3"),
        ([{"low": [1, -6], "high": [1, 6], "doorways": 1, "doorway_width": 0.2}], r"doorway of 0.2 m in walls.0"),
        ([{"low": [1, -6], "high": [1, 5.95]}], r"gap between walls.0 and the arena's side"),
        ([{"low": [1, 1, 0.5], "high": [1.5, 1.5, 2]}], r"walls.0 does not reach the plane"),
        (
            [CELL[0], {"low": [0, -1], "high": [0, 5], "doorways": 1, "doorway_width": 0.1}],
            r"start of UAV 0, .* walls.1",
        ),
        ([PILLARS | {"count": 20000}, CELL[0]], r"20,001 boxes; the limit is 20,000"),
    ],
)
def test_bad_walls_are_refused_with_the_item_named(walls, message):
    with pytest.raises(KSwarmError, match=message):
        started(staged([[0.0, 0.0]], [[2.0, 2.0]], walls=walls))


def test_too_many_rays_are_refused():
    with pytest.raises(KSwarmError, match="from 1 to 1,024, not 1200"):
        started("clutter", observe=["rays,count=400,rings=3"])


def test_the_least_distance_to_a_wall_is_a_metric():
    recording = record_episode("rooms,speed=1.0,goal_tolerance=0.3,time_limit=60", "random", 0)
    episode, uavs = recording.episode, recording.outcome.uavs
    points = np.linspace(episode.poses[:-1, :, :3], episode.poses[1:, :, :3], 40)
    least = distances_to(episode.walls, points.reshape(-1, 3)).reshape(-1, 8).min(axis=0)
    np.testing.assert_allclose(uavs.min_wall_distance, least, atol=1e-3)
    assert (uavs.hit_wall == (least < 0.1125)).all()
    assert uavs.hit_wall.any()


def test_a_lone_rvo_does_not_freeze_at_a_corner():
    alone = load_scenario("rooms", num_obstacles=0, starts=[[-4.0, -1.5]], goals=[[4.0, -1.5]])
    assert metric(evaluate(alone, "rvo", range(20)), "success").mean() >= 0.95
