import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import metric, started

from kswarm_env import KSwarmError, Onboard, load_scenario
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.maps import ros
from kswarm_env.shards.cluster import _move
from kswarm_env.shards.jobs import Job
from kswarm_env.shards.sources import find_sources, scenario_digest

ROWS = ["..@...", "..@.T.", "G.....", "@@@.@@", "...S.."]
MAP = "type octile\nheight 5\nwidth 6\nmap\n" + "\n".join(ROWS) + "\n"
SCEN = "version 1\n0\tsmall.map\t6\t5\t0\t0\t5\t4\t7.8\n0\tsmall.map\t6\t5\t5\t0\t0\t4\t9\n"
BLOCKED = np.array([[cell in "@T" for cell in row] for row in ROWS])
GREYS = np.where(BLOCKED, 0, 254).astype(np.uint8)
YAML = "image: {}\nresolution: 0.5\norigin: [-1.0, 2.0, {}]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
REAL = Path(os.environ.get("KSWARM_MAPS", "nowhere"))
needs_real_maps = pytest.mark.skipif(not REAL.is_dir(), reason="KSWARM_MAPS names no folder")


def blocked_cells(scenario, size):
    """Return which cells' middles are in a wall, with the top row first."""
    boxes, (low, high) = started(scenario, num_uavs=1).worlds.wall_map.boxes[0], scenario.bounds
    x, y = np.meshgrid(np.arange(low[0] + size / 2, high[0], size), np.arange(high[1] - size / 2, low[1], -size))
    points = np.stack([x, y], axis=-1)[:, :, None]
    return ((points > boxes[:, 0, :2]) & (points < boxes[:, 1, :2])).all(axis=-1).any(axis=-1)


def moving_ai(folder, text=MAP, agents=None, encoding="utf-8", **keys):
    (folder / "small.map").write_bytes(text.encode(encoding))
    table = {"file": folder / "small.map", "cell_size": 0.5}
    if agents:
        (folder / "small.scen").write_bytes(agents.encode(encoding))
        table["agents"] = folder / "small.scen"
    return load_scenario({"num_uavs": 2, "map": table} | keys)


def from_ros(folder, image=None, name="map.png", text=YAML, yaw=0.0, **table):
    if isinstance(image, bytes):
        (folder / name).write_bytes(image)
    elif image is not None:
        (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(folder / name)
    (folder / "map.yaml").write_bytes(text.format(name, yaw).encode())
    return load_scenario({"map": {"file": folder / "map.yaml", **table}})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("respell", [str, lambda text: text.replace("\n", " \r\n").replace("\t", "  ") + "\r\n"])
def test_a_moving_ai_map_is_read_with_its_agents(tmp_path, encoding, respell):
    scenario = moving_ai(tmp_path, respell(MAP), respell(SCEN.replace("small", "my small")), encoding)
    assert scenario.bounds.tolist() == [[0, 0, 0], [3, 2.5, 0]]
    assert (blocked_cells(scenario, 0.5) == BLOCKED).all()
    assert scenario.fixed_points("starts").tolist() == [[0.25, 2.25, 0], [2.75, 2.25, 0]]
    assert scenario.fixed_points("goals").tolist() == [[2.75, 0.25, 0], [0.25, 0.25, 0]]


@pytest.mark.parametrize(
    ("text", "agents", "cause"),
    [
        (MAP.replace("G.....", "G...."), None, "line 7: the row has 5 cells"),
        (MAP.replace("G", "x"), None, "line 7: 'x' is neither"),
        (MAP.replace("...S..\n", ""), None, "has 4 rows"),
        (MAP.replace("map\n", ""), None, "not a MovingAI map"),
        (MAP.replace("height 5", "height 9999999"), None, "the limit is"),
        (
            MAP,
            SCEN.replace("5\t0\t0\t4", "2\t0\t0\t4"),
            r"line 3: the start of UAV 1, in cell \(2, 0\), is inside a wall",
        ),
        (MAP, SCEN.replace("5\t4\t7", "6\t4\t7"), "goal of UAV 0.*outside the map"),
        (MAP, SCEN.replace("\t6\t5", "\t7\t5"), "for a map of 7 × 5"),
        (MAP, SCEN.rsplit("\n", 2)[0], "has 1 agents"),
        (MAP, SCEN.replace("\t", ","), "line 2: a row is"),
    ],
)
def test_a_bad_moving_ai_file_is_refused_with_its_cause(tmp_path, text, agents, cause):
    with pytest.raises(KSwarmError, match=cause):
        moving_ai(tmp_path, text, agents)


def ascii_pgm(top):
    values = " ".join(map(str, (GREYS.ravel() / 255 * top).astype(int)))
    return f"P2\r\n# a comment\r\n6 5\r\n{top}\r\n{values}\r\n".encode()


@pytest.mark.parametrize(
    "keys",
    [
        {"image": GREYS, "name": "my map.pgm"},
        {"image": ascii_pgm(255), "name": "map.pgm"},
        {"image": ascii_pgm(1000), "name": "map.pgm"},
        {"image": b"P5 6 5 65535\n" + (GREYS.astype(int) * 257).astype(">u2").tobytes(), "name": "map.pgm"},
        {"image": GREYS.astype(np.uint16) * 257},
        {"image": ~BLOCKED},
        {"image": np.dstack([GREYS, GREYS, np.where(BLOCKED, 255, GREYS)])},
        {"image": np.dstack([np.full((5, 6, 3), 255, np.uint8), (255 * ~BLOCKED).astype(np.uint8)])},
        {"image": Image.fromarray(GREYS).convert("P")},
        {"image": 255 - GREYS, "text": YAML.replace("negate: 0", "negate: true")},
        {"image": (100 * BLOCKED).astype(np.uint8), "text": YAML + "mode: raw\n"},
        {"image": GREYS, "text": "\ufeff" + YAML.replace("0.5", "5e-1").replace("\n", "\r\n") + "tool: other\n"},
    ],
)
def test_a_ros_map_reads_the_same_however_it_was_saved(tmp_path, keys):
    scenario = from_ros(tmp_path, **keys)
    assert scenario.bounds.tolist() == [[-1, 2, 0], [2, 4.5, 0]]
    assert (blocked_cells(scenario, 0.5) == BLOCKED).all()


def test_a_quarter_turn_is_about_the_origin(tmp_path):
    scenario = from_ros(tmp_path, GREYS, yaw=1.5708)
    assert scenario.bounds.tolist() == [[-3.5, 2, 0], [-1, 5, 0]]
    assert (blocked_cells(scenario, 0.5) == np.rot90(BLOCKED)).all()


def test_unknown_cells_are_blocked_unless_the_scenario_frees_them(tmp_path):
    greys = GREYS.copy()
    greys[0, 0] = 205
    assert blocked_cells(from_ros(tmp_path, greys), 0.5)[0, 0]
    assert (blocked_cells(from_ros(tmp_path, unknown="free"), 0.5) == BLOCKED).all()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "map.png, is missing"),
        ({"image": GREYS, "yaw": 0.3}, "yaw of 0.3"),
        ({"image": GREYS, "text": YAML.replace("resolution: 0.5\n", "")}, "resolution: field required"),
        ({"image": GREYS, "text": "image: [{}"}, "not valid YAML"),
        ({"image": GREYS, "cell_size": 0.1}, "resolution of its own"),
        ({"image": 0 * GREYS}, "no free cell"),
        ({"image": b"P5 6 5 255\n12"}, "not a whole image"),
        ({"image": b"P5 6000 6000 255\n"}, "more than the limit"),
        ({"image": b"P5 60000 60000 255\n"}, "more than the limit"),
        ({"image": np.indices((300, 300)).sum(axis=0) % 2 == 0}, "clean it of specks"),
    ],
)
def test_a_bad_ros_map_is_refused_with_its_cause(tmp_path, keys, cause):
    with pytest.raises(KSwarmError, match=cause):
        from_ros(tmp_path, **keys)


def test_the_cover_is_exact(tmp_path):
    blocked = np.random.default_rng(0).random((30, 40)) < 0.3
    assert (blocked_cells(from_ros(tmp_path, ~blocked), 0.5) == blocked).all()


def test_starts_and_goals_are_drawn_only_where_they_can_be_joined(tmp_path):
    state = started(moving_ai(tmp_path, MAP.replace("@@@.@@", "@@@@@@")), 40).worlds.state
    assert ((state.poses[..., 1] < 0.5) == (state.goals[..., 1] < 0.5)).all()


def test_a_given_point_in_a_wall_of_the_map_is_named(tmp_path):
    with pytest.raises(KSwarmError, match=r"start of UAV 1.* is inside a wall of the map"):
        moving_ai(tmp_path, starts=[[0.25, 2.25], [0.25, 0.75]])
    with pytest.raises(KSwarmError, match=r"does not fit through the doorway of 0\.5 m in a wall of the map"):
        started(moving_ai(tmp_path, num_uavs=1, uav_radius=0.3, starts=[[0.5, 1.8]], goals=[[2.5, 0.1]]))


def test_a_map_flies_in_a_batch_in_a_volume_and_on_board(tmp_path):
    scenario = moving_ai(tmp_path, agents=SCEN)
    assert metric(evaluate(scenario, "smpc", range(3)), "success").all()
    assert metric(evaluate(load_scenario(scenario, planar=False, area=[1, 1, 1.0]), "mppi", [0]), "success").all()
    command = Onboard("orca", scenario).tick(0.0, [0.25, 2.25], [0, 0], [2.75, 2.25])
    assert (command.reason, command.velocity[1] < -0.1) == ("", True)


def test_the_files_of_a_map_are_hashed_and_sent(tmp_path, monkeypatch):
    scenario = from_ros(tmp_path, GREYS)
    before = scenario_digest(scenario)
    job, files = _move(Job(0, None, scenario, "rvo", range(1)), find_sources(scenario, "rvo"))
    assert scenario_digest(from_ros(tmp_path, GREYS[::-1])) != before
    monkeypatch.chdir(tmp_path)
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True)
        Path(name).write_bytes(content)
    assert (blocked_cells(job.scenario, 0.5) == BLOCKED).all()


@needs_real_maps
@pytest.mark.parametrize("name", ["depot", "tb3_sandbox"])
def test_a_real_ros_map_is_its_image(name):
    scenario = load_scenario({"map": REAL / f"{name}.yaml"})
    chance = 1 - np.asarray(Image.open(REAL / f"{name}.pgm")) / 255
    cells = np.zeros(chance.shape, bool)
    for low, high in np.rint((scenario.map.read().rectangles - scenario.bounds[0, :2]) / 0.05).astype(int):
        cells[low[1] : high[1], low[0] : high[0]] = True
    assert (cells[::-1] == (chance > ros.read_description(REAL / f"{name}.yaml").free_thresh)).all()


@needs_real_maps
def test_shortest_paths_are_no_longer_than_the_grids():
    agents = REAL / "random-32-32-10-random-1.scen"
    lengths = 0.4 * np.loadtxt(agents, skiprows=1, usecols=8)
    scenario = load_scenario(
        {"num_uavs": len(lengths), "map": {"file": REAL / "random-32-32-10.map", "agents": agents}}
    )
    state = started(scenario).worlds.state
    assert (state.uavs["to_go"][0] <= lengths + 1e-6).all()
    assert (state.uavs["to_go"][0] >= np.linalg.norm(state.goals - state.poses[..., :3], axis=-1)[0] - 1e-9).all()


def test_shadows_hide_no_corner_that_is_in_sight(tmp_path):
    scenario = from_ros(tmp_path, np.random.default_rng(0).random((40, 40)) > 0.12)
    worlds = started(scenario).worlds
    corners, outward, starts, targets, _ = worlds.blueprint.mapper._mapped[1][0]
    low, high = worlds.wall_map.boxes[0, :, :, :2].swapaxes(0, 1) + np.array([-0.1125, 0.1125])[:, None, None]
    for row in range(0, len(corners), 7):
        moves = (corners - corners[row])[:, None, :2]
        with np.errstate(divide="ignore"):
            times = np.stack([low - corners[row, :2], high - corners[row, :2]])[:, None] / moves
        crossed = (times.min(axis=0).max(axis=-1).clip(0) < times.max(axis=0).min(axis=-1).clip(max=1)).any(axis=1)
        tangent = ((moves[:, 0] * outward[:, :2]).prod(axis=1) <= 0) & (
            (moves[:, 0] * outward[row, :2]).prod(axis=1) <= 0
        )
        assert {*np.flatnonzero(tangent & ~crossed)} - {row} == {*targets[starts[row] : starts[row + 1]]}


def test_boxes_that_coincide_share_their_corners():
    walls = [{"low": [0, 0], "high": [1, 1]}] * 500
    assert np.isfinite(started({"walls": walls}).worlds.wall_map.corners[..., 0]).sum() == 4
