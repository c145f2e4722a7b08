"""Walls, radii and ground robots reach every kind of picture."""

import numpy as np
import pytest
from matplotlib.collections import EllipseCollection, PolyCollection
from PIL import Image, ImageColor
from support import FIXTURES, staged

import kswarm_env
from kswarm_cli.main import main
from kswarm_env.evaluation.episode import load_episode, record_episode
from kswarm_env.rendering import style
from kswarm_env.rendering.distances import find_encounters
from kswarm_env.rendering.figures import draw_figures
from kswarm_env.rendering.live import LiveRenderer
from kswarm_env.rendering.video import write_video
from kswarm_env.report.packing import pack, shared_view

WALL, LOW_BOX = {"low": [0.5, -0.5], "high": [0.6, 0.5]}, {"low": [-1.5, -1.5], "high": [-1, -1, 0.5]}


def forward(observations):
    return np.ones(len(observations), int)


def course(**keys):
    starts, fleet = [[0.0, 0.0, 0.5], [0.0, 1.5, 0.0]], [{"radius": 0.2}, {"kind": "ground"}]
    keys = {"area": [4.0, 4.0, 1.0], "planar": False, "walls": [WALL, LOW_BOX], "uavs": fleet, "time_limit": 5} | keys
    return staged(starts, [[-1.0, 0.0, 0.5], [-1.0, 1.5, 0.0]], **keys)


def count(image, colour):
    return int((np.array(image)[26:-42] == ImageColor.getrgb(colour)).all(axis=-1).sum())


@pytest.fixture(scope="module")
def recording():
    return record_episode(course(), forward, 0)


def test_wall_distances_agree_with_dense_sampling():
    episode = record_episode("mixed,walls=[{low=[-2,-2],high=[2,2,1],count=9}],time_limit=8,dt=1", "random", 3).episode
    points = np.linspace(episode.poses[:-1, :, None, :3], episode.poses[1:, :, None, :3], 400)
    sampled = np.linalg.norm(points - points.clip(episode.walls[:, 0], episode.walls[:, 1]), axis=-1).min(axis=(0, 3))
    np.testing.assert_allclose(find_encounters(episode).walls.distance, sampled, atol=5e-4)


def test_figures_show_walls_radii_and_the_hit(recording):
    figures = dict(draw_figures(recording.episode))
    for axes, view in zip(figures["paths"].axes, ([0, 1], [0, 2]), strict=True):
        shapes = [path for each in axes.collections if type(each) is PolyCollection for path in each.get_paths()]
        extents = [shape.get_extents().get_points().tolist() for shape in shapes]
        assert all(wall[:, view].tolist() in extents for wall in recording.episode.walls)
        discs = [each.get_widths().tolist() for each in axes.collections if isinstance(each, EllipseCollection)]
        assert [0.4, 0.225] in discs
    assert {"wall", "ground robot", "collision"} <= {text.get_text() for text in figures["paths"].legends[0].texts}
    (hits,) = (line for line in figures["wall_distances"].axes[0].lines if line.get_label() == "collision")
    assert (hits.get_xdata().min(), hits.get_xdata().max()) == pytest.approx((1.6, 4.0), abs=0.21)


def test_a_video_shows_both_kinds_of_wall_and_the_hit(recording, tmp_path):
    write_video(recording, tmp_path / "video.gif")
    with Image.open(tmp_path / "video.gif") as video:
        first = video.convert("RGB")
        video.seek(video.n_frames // 2)
        assert count(first, style.COLLISION) == 0 < count(video.convert("RGB"), style.COLLISION)
    assert min(count(first, style.WALL), count(first, style.PALE_WALL)) > 500


def test_the_live_view_remembers_a_hit_and_tells_ground_robots_apart():
    def frame(steps, **keys):
        env = kswarm_env.parallel_env(course(time_limit=9, **keys))
        env.reset(seed=0)
        for _ in range(steps):
            env.step(dict.fromkeys(env.agents, 1))
        assert not env.worlds.state.uavs["touching"].any()
        return LiveRenderer(env.worlds, "rgb_array").render()

    assert count(frame(0), style.WALL) > 500
    assert count(frame(0), style.COLLISION) == 0 < count(frame(30), style.COLLISION)
    assert count(frame(0), style.UAV_COLOURS[1]) > count(frame(0, uavs=[{"count": 2}]), style.UAV_COLOURS[1]) + 100


def test_a_replay_holds_them(recording):
    episode = recording.episode
    replay, (wall, low_box) = pack(episode, shared_view([episode])[0]), episode.walls.tolist()
    assert (replay["radii"], replay["ground"]) == ([0.2, 0.1125], [1])
    assert replay["boxes"] == [[[low_box], [wall]], [[wall, low_box], []]]


def test_run_names_a_hit_wall(tmp_path, capsys):
    arguments = ["--scenario", "rooms,vehicle.gusts=0.2", "--policy", "greedy", "--no-figures"]
    assert main(["run", *arguments, "--out", str(tmp_path)]) == 0
    hits = find_encounters(load_episode(tmp_path)).walls.touching.any(axis=0).sum()
    assert capsys.readouterr().out.count("hit wall") == hits > 0


def test_an_episode_from_before_walls_is_drawn():
    episode = load_episode(FIXTURES / "episode_v1.npz")
    assert list(dict(draw_figures(episode))) == ["paths", "snapshots", "obstacle_distances", "uav_distances"]
    assert pack(episode, shared_view([episode])[0])["boxes"] == [[[], []]]
