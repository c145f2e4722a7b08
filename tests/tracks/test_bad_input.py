import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from kswarm_env.errors import KSwarmError
from kswarm_env.tracks import read_tracks, reader


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("t,x,y\n", "no row of numbers"),
        (b"PK\x03\x04\x00\x00\x01", "no text table"),
        ("t,x,y\n0,1,2\n\n0.1,one,2\n0.2,1,2\n", "line 4, column 2: 'one'"),
        ("t,x,y\n0,1,2\n0.1,inf,2\n", "line 3, column 2"),
        ("t,x,y\n0,1,2\n#DIV/0!,1,2\n", "line 3, column 1: '#DIV/0!'"),
        ("t,x,y\n0,1,2\n,1,2\n", "line 3, column 1.*no stamp"),
        ("t,id,x,y\n0,a,1,2\n0.1,,1,2\n", "line 3, column 2.*--id-column"),
        ("t,x,y\n0,1,2\n0.1,1,5,2\n0.2,1,2\n", "line 3: 4 cells"),
        ("t x y v\n0 1 2 3\n0.1 2 3\n0.2 1 2 3\n", "line 3: 3 cells"),
        ("t\tx\ty\n0\t1,234\t2\n1\t1,235\t2\n", "line 2.*'1,234'.*--decimal"),
        ("t,a,b\n0,1,2\n1,1,2\n", "line 1 names 't', 'a', 'b'.*--x-column"),
        ("ped step east north\n1 0 1.5 2\n1 10 1.6 2\n", "line 1 names 'ped'.*--x-column"),
        ("0,1.5,2\nt,x,y\n0.1,1,2\n", "unknown layout"),
        ("t,x,y,px,py\n0,1,2,3,4\n", r"'x' \(column 2\) or 'px'.*\[tracks\] x_column"),
        ("t,x,y,height\n0,1,2,3\n", "'height'.*--z-column"),
        ("t,x [px],y [px]\n0,1,2\n", "'px'.*--length-unit"),
        ("t,x,y\n0,1000,2\n0.1,1150,2\n", "--length-unit"),
        ("t,x,y\n0,1,2\n10,1,2\n20,1,2\n", "--time-unit"),
        ("frame,id,x,y\n0,1,1,2\n10,1,1,2\n", "--frame-rate"),
        ("0 1 1.5 2\n1 1 1.6 2\n", "--frame-rate"),
        ("0.0 1.1 2.2 3.3\n0.1 1.2 2.2 3.3\n", "line 1: unknown layout.*--time-column"),
        ("0.0 1 2 3 4 5 6 7\n0.1 1 2 3 4 5 6 7\n", "unknown layout"),
        ("t,who,x,y\n0,a,0,0\n0,b,5,5\n1,a,0,0\n1,b,5,5\n", "lines 3 and 4.*'who'.*--id-column"),
        ("t,x,y\n0,0,0\n0,5,5\n1,0,0\n1,5,5\n", "lines 2 and 3.*--id-column"),
        ("t,cf,x,y\n0,1,0,0\n0.001,2,3,0\n0.1,1,0.1,0\n0.101,2,3.1,0\n", r"'cf' \(column 2\).*--id-column"),
        ("t,id,x,y\n0,1,0,0\n1,2,0,0\n2,3,0,0\n", "--id-column"),
        ("t,id,x,y\n0,Zoë,1,2\n".encode("cp1252"), "--encoding"),
    ],
)
def test_the_message_names_the_place_and_the_option(read, content, message):
    with pytest.raises(KSwarmError, match=f"walk.csv.*{message}"):
        read(content)


@pytest.mark.parametrize("by_object", [False, True])
def test_objects_under_an_unfamiliar_id_are_not_merged(read, by_object):
    """The second comes late, and is seen a fifth as often."""
    rows = [(tick / 50, 4, tick / 100, 0) for tick in range(2000)]
    rows += [(tick / 50 + 0.003, 9, tick / 100, 2) for tick in range(1000, 2000, 5)]
    text = "t,seq,tag_id,x,y\n" + "".join(
        f"{t:.3f},{seq},{tag},{x},{y}\n" for seq, (t, tag, x, y) in enumerate(rows if by_object else sorted(rows))
    )
    with pytest.raises(KSwarmError, match=r"'tag_id'.*--id-column"):
        read(text)
    assert list(read(text, id_column="tag_id")) == ["4", "9"]
    assert list(read(text, id_column="none")) == ["0"]


@pytest.mark.parametrize(("speed", "noise"), [(0.01, 0.0), (0.5, 0.0), (0.0, 1.0)])
def test_one_object_with_glitches_and_counters_is_read(read, speed, noise):
    ticks = np.arange(100)
    valid = ~np.isin(ticks, (20, 61, 62))
    x, y = valid * (5 + speed * ticks + np.random.default_rng(0).normal(0, noise, (2, 100)))
    rows = zip(ticks / 10, x, y, valid * 1, ticks % 2, ticks % 7, ticks // 30, ticks, strict=True)
    text = "t,x,y,valid,led,slot,mode,seq\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    assert len(read(text)["0"]) == 100


def test_a_code_page_can_be_named(read):
    assert list(read("t,id,x,y\n0,Zoë,1,2\n".encode("cp1252"), encoding="cp1252")) == ["Zoë"]


def test_a_file_beyond_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(reader, "MAX_BYTES", 8)
    with pytest.raises(KSwarmError, match="the limit is"):
        read("t,x,y\n0,1,2\n")


HEADERS = [
    "",
    "t,x,y",
    "time,id,x,y,z",
    "# t,x,y,z",
    "sec,nanosec,x,y",
    "Format Version,1,Length Units,Meters\n,Type,Marker,Marker,Marker\n,Name,a,a,a\n,,Position\nFrame,Time,X,Y,Z",
]
ODD_CELLS = ["", " ", "nan", "inf", "1e999", "1e-320", "1,5", '"', '"1"', "True", "#", "s", "9" * 19, "-" + "9" * 30]
CELLS = st.integers(0, 3).map(str) | st.floats(-2, 2).map(str) | st.sampled_from([*ODD_CELLS, "2025-01-31 12:00"])


@st.composite
def near_tables(draw):
    header = draw(st.sampled_from(HEADERS))
    width = header.split("\n")[-1].count(",") + 1 if header else draw(st.sampled_from([4, 8]))
    rows = draw(st.lists(st.lists(CELLS, min_size=width, max_size=width).map(",".join), max_size=5))
    text = "\n".join([header, *rows]).replace(",", draw(st.sampled_from(",;\t ")))
    at = draw(st.integers(0, len(text)))
    return text[:at] + draw(st.just("") | st.text(max_size=2)) + text[at:]


@settings(derandomize=True, max_examples=250, deadline=None, suppress_health_check=list(HealthCheck))
@given(content=near_tables() | st.text() | st.binary())
def test_any_text_gives_sound_tracks_or_one_line(save, content):
    try:
        tracks = read_tracks(save(content))
    except KSwarmError as error:
        assert len(str(error).splitlines()) == 1  # noqa: PT017
        return
    assert len({track.id for track in tracks}) == len(tracks) > 0
    for track in tracks:
        assert track.positions.shape == (len(track.times), 3)
        assert np.isfinite(track.positions).all()
        assert (np.diff(track.times) > 0).all()
