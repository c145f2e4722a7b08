import numpy as np
import pytest

from kswarm_cli.main import main
from kswarm_env.tracks import read_tracks


def test_the_table_goes_to_stdout_and_reads_back(save, capsys):
    assert main(["tracks", str(save("t;x;y\n5;10;20\n5,5;30;40\n9;50;60\n")), "--length-unit=cm", "--max-gap=2"]) == 0
    table, notes = capsys.readouterr()
    assert table == "id,t,x,y,z\n0-part1,0.0,0.1,0.2,0.0\n0-part1,0.5,0.3,0.4,0.0\n0-part2,4.0,0.5,0.6,0.0\n"
    assert "split at gaps over 2 s" in notes
    assert main(["tracks", str(save(table))]) == 0
    assert capsys.readouterr().out == table


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), ("@a", "'@a"), ("+1", "'+1"), ("-1+1", "'-1+1"), ("-1", "-1"), ("'a", "'a"), ("''=a", "''=a")],
)
def test_no_id_leaves_as_a_formula(save, capsys, name, cell):
    assert main(["tracks", str(save(f"t,id,x,y\n0,{name},1,2\n"))]) == 0
    table = capsys.readouterr().out
    assert table == f"id,t,x,y,z\n{cell},0.0,1.0,2.0,0.0\n"
    assert read_tracks(save(table))[0].id == name.replace("''", "'")


@pytest.mark.parametrize("flags", [["--max-gap=-1"], ["--encoding=hex"], ["--time-unit=s", "--frame-rate=5"]])
def test_a_bad_option_is_one_line(save, capsys, flags):
    assert main(["tracks", str(save("t,x,y\n0,1,2\n")), *flags]) == 1
    table, message = capsys.readouterr()
    assert (table, message.count("\n")) == ("", 1)
    assert flags[0].split("=")[0] in message


@pytest.mark.parametrize(
    ("name", "count", "samples", "duration", "heights"),
    [
        ("crazyflie_circle.csv", 1, 2674, 26.76, (0, 2)),
        ("crazyflie_figure8.csv", 1, 2677, 26.77, (0, 2)),
        ("kaist_figure8.tum.txt", 1, 9882, 211.44, (-0.1, 3)),
        ("motive_basketball.csv", 1, 5015, 23.76, (0.07, 1.26)),
        ("ucy_zara01.txt", 148, 5153, 360.4, (0, 0)),
    ],
)
def test_real_recordings_need_no_options(real_tracks, name, count, samples, duration, heights):
    tracks = read_tracks(real_tracks / name)
    z = np.concatenate([track.positions[:, 2] for track in tracks])
    assert (len(tracks), len(z)) == (count, samples)
    assert max(track.times[-1] for track in tracks) == pytest.approx(duration, abs=0.01)
    assert heights[0] <= z.min() <= z.max() <= heights[1]
