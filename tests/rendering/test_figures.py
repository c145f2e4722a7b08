"""What the figures and videos show is what was measured."""

import numpy as np
import pytest
from PIL import Image
from support import staged

from kswarm_env import load_scenario
from kswarm_env.evaluation.episode import record_episode
from kswarm_env.policies.base import Intentions
from kswarm_env.rendering.distances import find_encounters
from kswarm_env.rendering.figures import draw_figures
from kswarm_env.rendering.video import write_video


def assert_agrees_with_metrics(recording):
    encounters, metrics = find_encounters(recording.episode), recording.outcome.uavs
    expected = [(metrics.min_obstacle_distance, metrics.hit_obstacle), (metrics.min_uav_distance, metrics.hit_uav)]
    for nearest, (least, hit) in zip(encounters, expected, strict=True):
        np.testing.assert_allclose(nearest.distance.min(axis=0), np.nan_to_num(least, nan=np.inf), rtol=0, atol=1e-9)
        assert np.array_equal(nearest.touching.any(axis=0), hit)
    assert np.array_equal(encounters.touching().any(axis=0), metrics.collided)
    assert not encounters.walls or np.array_equal(encounters.walls.touching.any(axis=0), metrics.hit_wall)


@pytest.mark.parametrize(
    "scenario",
    [
        "paper,time_limit=12",
        "swap",
        "clutter3d",
        "fleet,time_limit=4",
        "clutter,num_uavs=1",
        "mixed,uavs.1.radius=0.4",
        "plaza",
        "rooms,vehicle.gusts=0.2",
        "clutter,obstacle_speed_scale=30,obstacles.0.radius=[0.02,0.5]",
    ],
)
def test_swept_distances_agree_with_the_metrics(scenario):
    assert_agrees_with_metrics(record_episode(scenario, "greedy", 1))


def test_recorded_obstacles_that_come_and_go_beyond_the_walls(tmp_path):
    rows = [f"a,{t / 5},{-9 + t / 2},0.1,0" for t in range(40)] + [f"b,{3 + t / 5},1,{t / 10},0" for t in range(10)]
    (tmp_path / "walk.csv").write_text("\n".join(["id,t,x,y,z", *rows]))
    tracks = {"file": str(tmp_path / "walk.csv"), "radius": 0.3, "start": 0.0}
    recording = record_episode(load_scenario("clutter", time_limit=7, num_obstacles=2, tracks=tracks), "greedy", 0)
    assert np.isnan(recording.episode.obstacles).any()
    assert_agrees_with_metrics(recording)
    figures = dict(draw_figures(recording.episode))
    assert "0.225 to 0.412 m" in " ".join(text.get_text() for text in figures["obstacle_distances"].legends[0].texts)
    assert figures["paths"].axes[0].get_xlim()[0] > -6


def test_the_marked_minima_are_those_of_the_metrics():
    recording = record_episode("clutter,obstacle_speed_scale=10", "greedy", 2)
    figures, metrics = dict(draw_figures(recording.episode)), recording.outcome.uavs

    def marked(name):
        return [
            line.get_ydata()[0] for axes in figures[name].axes for line in axes.lines if line.get_gid() == "minimum"
        ]

    assert marked("obstacle_distances") == pytest.approx(metrics.min_obstacle_distance, abs=1e-9)
    assert marked("uav_distances") == pytest.approx([metrics.min_uav_distance.min()], abs=1e-9)


@pytest.mark.parametrize(
    ("scenario", "more"),
    [
        ("swap,time_limit=0.2", ["uav_distances"]),
        ("clutter3d,num_uavs=1,time_limit=1", ["obstacle_distances"]),
        ("swap,num_uavs=1,time_limit=1", []),
        ("rooms,time_limit=1", ["obstacle_distances", "uav_distances", "wall_distances"]),
        ("fleet,time_limit=0.4", ["obstacle_distances", "uav_distances"]),
    ],
)
def test_figures_that_would_be_empty_are_left_out(scenario, more):
    episode = record_episode(scenario, "greedy", 0).episode
    assert list(dict(draw_figures(episode))) == ["paths", "snapshots", *more]


def test_a_video_shows_plans_and_forecasts_even_with_gaps(tmp_path):
    recording = record_episode(staged([[0.0, 0.0]], area=[4.0, 4.0], time_limit=0.2), "greedy", 0)
    path, nothing = np.array([[[0, 0.5, 0], [np.nan] * 3, [0.3, 1.5, 0]]]), np.full((1, 3, 3), np.nan)
    frames = []
    for intentions in (Intentions(nothing, nothing), Intentions(path, nothing), Intentions(nothing, path)):
        write_video(recording._replace(intentions=[intentions]), tmp_path / "video.gif")
        with Image.open(tmp_path / "video.gif") as video:
            frames.append(np.array(video.convert("RGB")))
    assert all((frame != frames[0]).any(axis=-1).sum() > 100 for frame in frames[1:])
