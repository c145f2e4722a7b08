import numpy as np
import pytest

from kswarm_env.tracks import TrackOptions, read_tracks, rows

PATH = [(0.0, 1.5, -2.0, 0.25), (0.1, 1.75, -2.5, 0.5)]
FLAT = [(0.0, 1.5, -2.0, 0.0), (0.4, 1.75, -2.5, 0.0)]
A, B = "1.5,-2,0.25", "1.75,-2.5,0.5"
NS_A, NS_B = "1403636580838555649", "1403636580938555649"
CLEAN = f"t,x,y,z\n0,{A}\n0.1,{B}\n"
TUM = "1305031098.6659 1.5 -2 0.25 0 0.6 0 0.8\n1305031098.7659 1.75 -2.5 0.5 0 0.6 0 0.8\n"


def ros(stem):
    return "%time,field.header.seq,field.header.stamp,field.header.frame_id," + ",".join(stem + a for a in "xyz")


ONE_PATH = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces with decimal commas": CLEAN.replace(",", "  ").replace(".", ","),
    "title": "Flight 3 of 12 at 20 °C\n\n".encode("cp1252") + CLEAN.encode(),
    "title with numbers": "Flight 3, 2024, 100\n" + CLEAN,
    "date as title": "Flight 3\n2024 05 12 1530\n" + CLEAN.replace(",", " "),
    "title with numbers, row of units": f"2024,5,12\nt,x,y,z\ns,m,m,m\n0,{A}\n0.1,{B}\n",
    "blank rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "upper case": CLEAN.upper(),
    "quoted": '"t","x","y","z"\n"0","1,5","-2","0,25"\n"0,1","1,75","-2,5","0,5"\n',
    "remarks": f't,x,y,z,note\n0,{A},"up, and\naway"\n0.1,{B}\n',
    "units in names": "Time (ms),Pos X [mm],Pos Y [mm],Pos Z [mm]\n0,1500,-2000,250\n100,1750,-2500,500\n",
    "row of units": "time,x,y,z\nms,cm,cm,cm\n0,150,-200,25\n100,175,-250,50\n",
    "unsorted and repeated": f"t,x,y,z\n0.1,{B}\n0,{A}\n0.1,{B}\n",
    "dropouts": f"t,x,y,z\n0,{A}\n0.03,,,\n0.05,NaN,NaN,NaN\n0.1,{B}\n",
    "cut short": CLEAN + "0.2,1.9,-2",
    "dates": f"time,x,y,z\n2025-01-31 23:59:59.95,{A}\n2025-02-01 00:00:00.05,{B}\n",
    "relative ns": f"t,x,y,z\n0,{A}\n100000000,{B}\n",
    "unix ms": f"t,x,y,z\n1700000000000,{A}\n1700000000100,{B}\n",
    "ns beside an empty stamp": f"t,x,y,z,v\n{NS_A},{A},1\n,,,,1\n{NS_B},{B},1\n",
    "sec and nanosec": f"sec,nanosec,x,y,z\n7,950000000,{A}\n8,50000000,{B}\n",
    "euroc": f"#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], v_RS_R_x [m s^-1]\n{NS_A},{A},9\n{NS_B},{B},9\n",
    "pose": f"{ros('field.pose.position.')}\n1,1,{NS_A},map,{A}\n2,2,{NS_B},map,{B}\n",
    "odometry, no stamp": f"{ros('field.pose.pose.position.')}\n{NS_A},1,0,map,{A}\n{NS_B},2,0,map,{B}\n",
    "transform, sim time": f"{ros('field.transform.translation.')}\n1,1,1000000000,,{A}\n2,2,1100000000,,{B}\n",
    "tum": TUM,
    "tum rgb-d": "# ground truth trajectory\n# file: 'a.bag'\n# timestamp tx ty tz qx qy qz qw\n" + TUM,
    "tum, names to spare": "# timestamp(s) tx ty tz qx qy qz qw Pr11 Pr12\n" + TUM,
    "tum under a title": "The x y z of a drone\n" + TUM,
    "tum under a sentence": "# the x y z of a drone\n" + TUM,
}


@pytest.mark.parametrize("form", ONE_PATH)
def test_every_form_of_one_path_reads_the_same(read, form):
    assert read(ONE_PATH[form]) == {"0": PATH}


@pytest.mark.parametrize(
    "text",
    [
        "780.0\t7.0\t1.5\t-2\n780.0\t10.0\t0\t0\n790.0\t7.0\t1.75\t-2.5\n",
        "Zara, first take\n7.8e+02 7.0e+00 1.5e+00 -2e+00\n7.8e+02 1.0e+01 0 0\n7.9e+02 7.0e+00 1.75 -2.5\n",
        "  780 7 1.5 0 -2 1.6 0 0.2\n  780 10 0 0 0 1.6 0 0.2\n  786 7 1.75 0 -2.5 1.6 0 0.2\n",
    ],
)
def test_eth(read, text):
    assert list(read(text).items()) == [("7", FLAT), ("10", [(0, 0, 0, 0)])]


@pytest.mark.parametrize(
    "title",
    ["UCY zara01 pedestrian data", "Pedestrian data from UCY", "time series of walkers", "2024 05 12", "Zara 1 2007"],
)
def test_eth_under_a_title(read, title):
    rows = "780 7 1.5 -2\n780 10 0 0\n790 7 1.75 -2.5\n"
    assert read(f"{title}\n{rows}") == read(rows)


def motive(kind):
    return (
        "Format Version,1.23,Take Name,a,Rotation Type,XYZ,Length Units,Millimeters,Coordinate Space,Global\n\n"
        f",Type{f',{kind}' * 10}{',Marker' * 3}\n,Name{',cat' * 7}{',dog' * 3}{',cat:1' * 3}\n,ID{',1' * 13}\n"
        f",{',Rotation' * 3}{',Position' * 3},Mean Marker Error{',Position' * 6}\n"
        "Frame,Time (Seconds),X,Y,Z,X,Y,Z,,X,Y,Z,X,Y,Z\n"
        "0,0.0,90,0,0,1500,250,2000,0.1,,,,1,1,1\n"
        "1,0.1,90,0,0,1750,500,2500,0.1,10,20,30,1,1,1\n"
    )


def test_motive_gives_each_rigid_body_upright_in_metres(read):
    assert read(motive("Rigid Body")) == {"cat": PATH, "dog": [(0.1, 0.01, -0.03, 0.02)]}


def test_motive_without_bodies_gives_the_markers(read):
    assert list(read(motive("Marker"))) == ["cat", "cat:1", "dog"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"0,{A}\n0.1,{B}\n", {"time_column": 1, "x_column": "2", "y_column": 3, "z_column": 4}),
        (f"Zeit,a,b,c\n0,{A}\n0.1,{B}\n", {"time_column": "zeit", "x_column": "a", "y_column": "b", "z_column": "c"}),
        (
            f"Zeit a b c\n0 {A}\n0.1 {B}\n".replace(",", " "),
            {"time_column": "zeit", "x_column": "a", "y_column": "b", "z_column": "c"},
        ),
        (f"t,x,y,z,px,py,pz\n0,0,0,0,{A}\n0.1,0,0,0,{B}\n", {"x_column": "px"}),
        (f"frame,x,y,z\n3,{A}\n6,{B}\n", {"frame_rate": 30}),
        (f"x,y,z\n{A}\n{B}\n", {"frame_rate": 10}),
        (f"t,id,x,y,z\n0,1,{A}\n100,2,{B}\n", {"time_unit": "ms", "id_column": "none"}),
        ("t\tx\ty\tz\n0\t1,500\t-2,000\t250\n0.1\t1,750\t-2,500\t500\n", {"decimal": ".", "length_unit": "mm"}),
    ],
)
def test_options_settle_what_the_file_leaves_open(read, text, options):
    assert read(text, **options) == {"0": PATH}


@pytest.mark.parametrize("up", ["x", "y", "z", "-x", "-y", "-z"])
def test_up_axis_rotates_and_never_mirrors(save, up):
    path = save("t,x,y,z\n0,1,0,0\n1,0,1,0\n2,0,0,1\n")
    images = read_tracks(path, TrackOptions(up_axis=up))[0].positions
    assert images["xyz".index(up[-1]), 2] == (-1 if up[0] == "-" else 1)
    assert np.linalg.det(images) == pytest.approx(1)


def test_nanoseconds_stay_exact(read):
    assert [row[0] for row in read(f"t,x,y\n{NS_A},0,0\n{int(NS_A) + 1},0,0\n")["0"]] == [0, 1e-9]


def test_a_long_gap_splits_on_one_clock(read):
    text = "t,x,y\n" + "".join(f"{t},0,0\n" for t in (0, 0.1, 0.2, 0.9, 5, 5.1))
    times = {name: [row[0] for row in track] for name, track in read(text).items()}
    assert times == {"0-part1": [0, 0.1, 0.2, 0.9], "0-part2": [5, 5.1]}
    assert len(read(text, max_gap=0.5)) == 3
    assert list(read(text, max_gap=10)) == ["0"]


def test_batches_do_not_change_the_result(read, monkeypatch):
    text = "t,name,x,y\n" + "".join(f"{i // 3 / 10},{'abc'[i % 3]},{i % 7},{i / 8}\n" for i in range(30))
    whole = read(text)
    monkeypatch.setattr(rows, "BATCH_CHARACTERS", 50)
    assert read(text) == whole
    assert [len(track) for track in whole.values()] == [10, 10, 10]
