"""Invented numbers in the layouts of real exporters."""

import pytest

from kswarm_env.errors import KSwarmError
from kswarm_env.tracks import read_recording, read_tracks

PATH = [(0.0, 1.5, -2.0, 0.25), (0.1, 1.75, -2.5, 0.5)]
STILL = [(0.0, 0.01, 0.02, 0.03), (0.1, 0.01, 0.02, 0.03)]
A, B = "1.5,-2,0.25", "1.75,-2.5,0.5"
MM_A, MM_B, MM_STILL = "1500.000,-2000.000,250.000", "1750.000,-2500.000,500.000", "10.000,20.000,30.000"
NED_A, NED_B = "1.5,2,-0.25", "1.75,2.5,-0.5"

OBJECTS = (
    "Objects\n20\n,,Global Angle cf:cf,,,,,,post:post,,,,,,\nFrame,Sub Frame,RX,RY,RZ,TX,TY,TZ,RX,RY,RZ,TX,TY,TZ\n"
    f",,rad,rad,rad,mm,mm,mm,rad,rad,rad,mm,mm,mm\n7,0,1,2,3,{MM_A},1,2,3,{MM_STILL}\n8,0,,,,,,\n"
    f"9,0,1,2,3,{MM_B},1,2,3,{MM_STILL}\n\n"
)
MARKERS = (
    "Trajectories\n10\n,,cf:top,,,cf:top',,,Trajectory Count\nFrame,Sub Frame,X,Y,Z,X',Y',Z',Count\n"
    f",,mm,mm,mm,mm/s,mm/s,mm/s,\n1,0,{MM_A},,,,1\n2,0,{MM_B},4,5,6,1\n\n"
)
DEVICES = "Devices\n1000\n,,Plate - CoP,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n" + "1,0,5,6,7\n" * 400 + "\n"
EVENTS = "Events\n10\nSubject,Context,Name,Time (s),Description\ncf,General,Start,0.1,\n\n"


def vicon(columns, units, *rows):
    return "\n".join(["Objects\n10\n,,cf", f"Frame,Sub Frame,{columns}", f",,{units}", *rows, ""])


def qualisys(kind, names, *rows, count=None):
    things = "BODIES" if kind == "6D" else "MARKERS"
    return "\n".join(
        [
            f"FILE_VERSION,2.0.0\nNO_OF_FRAMES,3\nNO_OF_CAMERAS,8\nNO_OF_{things},{count or names.count(',') + 1}",
            f"FREQUENCY,20\nDESCRIPTION,--\nTIME_STAMP,2024-01-02; 10:00:00.5,901.25\nDATA_INCLUDED,{kind}",
            f"EVENT,go,2,0.05000\n{'BODY' if kind == '6D' else 'MARKER'}_NAMES,{names}",
            *rows,
            "",
        ]
    ).translate({ord(","): "\t", ord(";"): ","})


TURN = "1.0,2.0,3.0,0.4,1.0,0.0,0.0,0.0,1.0,0.0,0.0,0.0,1.0"
TURN_NAMES = "Roll,Pitch,Yaw,Residual," + ",".join(f"Rot[{index}]" for index in range(9))
LOST = "0.000,0.000,0.000"
TIMES = ("1,0.00000,", "2,0.05000,", "3,0.10000,")


def two_markers(times=("",) * 3, lost=LOST, after=""):
    cells = (MM_A, MM_STILL), (lost, lost), (MM_B, MM_STILL)
    return [f"{time}{a}{after},{b}{after}" for time, (a, b) in zip(times, cells, strict=True)]


BOTH = {"cf 1": PATH, "post": STILL}
UNNAMED = {"cf 1": PATH, "column6": STILL}
CAPTURES = {
    "vicon objects": (OBJECTS, {"cf:cf": PATH, "post:post": STILL}),
    "vicon markers": (MARKERS, {"cf:top": PATH}),
    "vicon, devices first": ("\ufeff" + EVENTS + DEVICES + MARKERS, {"cf:top": PATH}),
    "vicon, devices last": (MARKERS + DEVICES, {"cf:top": PATH}),
    "vicon, objects after markers": (MARKERS + OBJECTS, {"cf:cf": PATH, "post:post": STILL}),
    "vicon quaternion": (
        vicon("RX,RY,RZ,RW,TX,TY,TZ", ",,,,mm,mm,mm", f"1,0,0,0,0,1,{MM_A}", f"2,0,0,0,0,1,{MM_B}"),
        {"cf": PATH},
    ),
    "vicon subframes": (vicon("TX,TY,TZ", "m,m,m", "1,0,,,", f"1,1,{A}", f"2,0,{B}"), {"cf": PATH}),
    "qualisys, bare": (qualisys("3D", "cf 1,post", "TRAJECTORY_TYPES,Mixed,Measured", *two_markers()), BOTH),
    "qualisys, time": (qualisys("3D", "cf 1,post,", *two_markers(TIMES, "NULL,NULL,NULL"), count=2), BOTH),
    "qualisys, empty lines": (qualisys("3D", "cf 1,post", *two_markers(lost=",,")), BOTH),
    "qualisys, types": (qualisys("3D", "cf 1,post", *two_markers(TIMES, after=",Measured")), BOTH),
    "qualisys, names": (
        qualisys("3D", "cf 1,post", "cf 1 X,cf 1 Y,cf 1 Z,post X,post Y,post Z,", *two_markers()),
        BOTH,
    ),
    "qualisys, unnamed": (qualisys("3D", "cf 1", *two_markers(TIMES), count=2), UNNAMED),
    "qualisys, unnamed columns": (
        qualisys("3D", "cf 1,", "Frame,Time,cf 1 X,cf 1 Y,cf 1 Z, X, Y, Z", *two_markers(TIMES)),
        UNNAMED,
    ),
    "qualisys 6D": (qualisys("6D", "cf 1,post", *two_markers(TIMES, after=f",{TURN}")), BOTH),
    "qualisys 6D, parted": (qualisys("6D", "cf 1,post", *two_markers(after=f",{TURN},")), BOTH),
    "qualisys 6D, only the names parted": (
        qualisys(
            "6D", "cf 1,post", f"cf 1 X,Y,Z,{TURN_NAMES},,post X,Y,Z,{TURN_NAMES}", *two_markers(after=f",{TURN}")
        ),
        BOTH,
    ),
    "qualisys 6D, names": (
        qualisys(
            "6D",
            "cf 1,post",
            f"Frame,Time,cf 1 X,Y,Z,{TURN_NAMES},,post X,Y,Z,{TURN_NAMES},",
            *two_markers(TIMES, after=f",{TURN},"),
        ),
        BOTH,
    ),
}
BOOT_A, BOOT_B = 900_000_000, 900_100_000  # µs since boot, which are Unix time if taken as seconds
POSE = "0.0,0.6,0.0,0.8"
LOGS = {
    "px4 position": f"timestamp,x,y,z,xy_valid,z_valid\n5,0,0,-1,0,1\n{BOOT_A},{NED_A},1,1\n{BOOT_B},{NED_B},1,1\n",
    "px4 ground truth": f"timestamp,x,y,z,xy_valid,z_valid\n{BOOT_A},{NED_A},0,0\n{BOOT_B},{NED_B},0,0\n",
    "px4 setpoint": f"timestamp,x,y,z,yaw,yawspeed\n5,nan,nan,nan,0,0\n{BOOT_A},{NED_A},0,0\n{BOOT_B},{NED_B},0,0\n",
    "px4 odometry": "timestamp,timestamp_sample,position[0],position[1],position[2],position_variance[0],pose_frame\n"
    f"{BOOT_A},1,{NED_A},9,1\n{BOOT_B},2,{NED_B},9,1\n",
    "px4 in seconds": f"timestamp,x,y,z,xy_valid\n7.5,{NED_A},True\n7.55,0,0,0,False\n7.6,{NED_B},True\n",
    "px4 retyped": f"XY Valid,X,Y,Z,Timestamp\n1,{NED_A},{BOOT_A}\n1,{NED_B},{BOOT_B}\n",
    "airsim, trimmed": f"TimeStamp,POS_X,POS_Y,POS_Z\n1700000000000,{NED_A}\n1700000000100,{NED_B}\n",
    "airsim": "TimeStamp,POS_X,POS_Y,POS_Z,Q_W,Q_X,Q_Y,Q_Z,ImageFile\n"
    f"500,{NED_A},{POSE},a.png;b.png\n600,{NED_B},{POSE},\n".replace(",", "\t"),
    "old airsim": "Timestamp,Position(x),Position(y),Position(z),Orientation(w),Orientation(x),Orientation(y),"
    f"Orientation(z),ImageName\n500,{NED_A},{POSE},a.png\n600,{NED_B},{POSE},b.png\n".replace(",", "\t"),
    "crazyflie": "Timestamp,ctrltarget.x,stateEstimate.vx,stateEstimate.x,stateEstimate.y,stateEstimate.z\n"
    f"4000,9,9,{A}\n4100,9,9,{B}\n",
    "crazyflie kalman": f"Timestamp,kalman.statePX,kalman.stateX,kalman.stateY,kalman.stateZ\n40,9,{A}\n140,9,{B}\n",
    "crazyflie in mm": f"Timestamp,stateEstimateZ.x,stateEstimateZ.y,stateEstimateZ.z\n4000,{MM_A}\n4100,{MM_B}\n",
    "crazyflie, unix": f"time,stateEstimate.x,stateEstimate.y,stateEstimate.z\n1700000000.5,{A}\n1700000000.6,{B}\n",
    "petrack": "# framerate: 20 fps\n# id frame x/cm y/cm z/cm markerID\n0 4 150 -200 25 7\n0 6 175 -250 50 7\n",
    "jupedsim": "#framerate: 10.00\n#X,Y,Z: the agents coordinates (in cm)\n\n#ID\tFR\tX\t\tY\t\tZ\n"
    "0\t0\t150\t-200\t25\n0\t1\t175\t-250\t50\n",
    "unit in words": "#framerate: 10\n#ID frame x[in cm] y[in cm] z[in cm]\n0 0 150 -200 25\n0 1 175 -250 50\n",
    "ros 2 pose": f"7,950000000,map,{A},{POSE}\n8,50000000,map,{B},{POSE}\n",
    "ros 2 odometry": f"7,950000000,,0,{A},{POSE}{',0.0' * 78}\n8,50000000,,0,{B},{POSE}{',0.0' * 78}\n",
}


@pytest.mark.parametrize("form", CAPTURES)
def test_a_capture_needs_no_option(read, form):
    text, tracks = CAPTURES[form]
    assert read(text) == tracks


@pytest.mark.parametrize("form", LOGS)
def test_a_log_needs_no_option(read, form):
    assert read(LOGS[form]) == {"0": PATH}


def test_a_px4_topic_is_known_by_its_file_name(tmp_path):
    path = tmp_path / "log_3_vehicle_local_position_setpoint_0.csv"
    path.write_text(f"timestamp,x,y,z,yaw\n{BOOT_A},{NED_A},0\n{BOOT_B},{NED_B},0\n")
    assert read_tracks(path)[0].positions[:, 2].tolist() == [0.25, 0.5]


@pytest.mark.parametrize("names", ["timestamp,x,y,z,yaw_speed", "timestamp,pos_x,pos_y,pos_z,q_w"])
def test_a_table_that_only_resembles_a_log_keeps_z_up(read, names):
    assert read(f"{names}\n0,{A},1\n0.1,{B},1\n") == {"0": PATH}


def test_the_notes_name_what_was_left_out(save):
    assert "left out the other sections: devices (line 1)" in read_recording(save(DEVICES + MARKERS)).notes
    assert "left out 1 samples: xy_valid or z_valid is 0" in read_recording(save(LOGS["px4 position"])).notes


@pytest.mark.parametrize(
    ("text", "options", "last"),
    [
        (OBJECTS, {"x_column": 12}, STILL[1]),
        (MARKERS, {"frame_rate": 5, "length_unit": "cm", "z_column": "none"}, (0.2, 17.5, -25, 0)),
        (CAPTURES["qualisys, names"][0], {"x_column": "post X"}, STILL[1]),
        (LOGS["px4 position"], {"up_axis": "z", "time_unit": "ns"}, (0.0001, 1.75, 2.5, -0.5)),
        (LOGS["px4 ground truth"], {"layout": "table", "time_unit": "us"}, (0.1, 1.75, 2.5, -0.5)),
        (LOGS["petrack"], {"frame_rate": 2}, (1, *PATH[1][1:])),
        (
            f"7,950000000,a,{A}\n8,50000000,a,{B}\n",
            {"time_column": "1", "x_column": "4", "y_column": "5", "z_column": "6"},
            PATH[1],
        ),
    ],
)
def test_an_option_overrides_the_exporter(read, text, options, last):
    (track,) = read(text, **options).values()
    assert track[-1] == last


NUMBERED = {"id_column": "1", "time_column": "2", "x_column": "3", "y_column": "4", "z_column": "5"}
CROWD_IN_CM = "1 20 150.5 40.5 171.5\n1 21 150.5 40.7 171.5\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (DEVICES, {}, "only devices.*Objects or Trajectories"),
        (OBJECTS.replace("\n20\n", "\n"), {}, "--frame-rate"),
        (MARKERS.replace(",,cf:top,", ",,Local Angle arm,"), {}, "no object has global"),
        (qualisys("3D", "a,b", f"{MM_A},1.5,2.5,"), {}, "5 cells do not fit the 2 objects"),
        (qualisys("2D", "a", "1.5,2.5"), {}, "'2D' data"),
        (qualisys("3D", "a", *two_markers()), {}, "6 cells do not fit the 1 objects"),
        (CAPTURES["qualisys, bare"][0].replace("\t20\n", "\tEXT\n"), {}, "--frame-rate"),
        (f"timestamp,x,y,z,xy_valid,z_valid\n1,{A},0,1\n", {}, "no position is valid: xy_valid"),
        (f"timestamp,timestamp_sample,device_id,x,y,z\n4000,1,7,{A}\n8000,2,7,{B}\n", {}, "--time-unit"),
        ("t,lat,lon\n0,10.5,20.5\n", {}, "degrees"),
        ("t,latitude,longitude\n0,10.5,20.5\n", {"x_column": "longitude", "y_column": 2}, "degrees"),
        ('{"track": {"f": 0, "x": 1.5}}\n{"track": {"f": 1, "x": 2.5}}\n', {}, "JSON"),
        ('[\n {"t": 0,\n "x": 1}\n]\n', {}, "JSON"),
        (CROWD_IN_CM, NUMBERED, "frames or seconds"),
        (CROWD_IN_CM, NUMBERED | {"frame_rate": 16}, "height in cm"),
        ("t,x,y\n" + "".join(f"{i // 5},{i / 50},0\n" for i in range(20)), {}, "share their whole second"),
        ("t,runner_id,x,y\n" + "".join(f"{i / 5},{i // 9},{i % 9 / 4},0\n" for i in range(18)), {}, "'runner_id'"),
    ],
)
def test_a_refusal_names_the_cause(read, text, options, message):
    with pytest.raises(KSwarmError, match=message):
        read(text, **options)


@pytest.mark.parametrize("header", ["", "0 1 2 3\n"])
def test_a_row_that_holds_a_columns_number_is_no_header(read, header):
    text = header + "".join(f"9 {30 + frame} 12 {frame}\n" for frame in range(8))
    tracks = read(text, id_column="1", x_column="2", y_column="3", time_column="4", frame_rate=1)
    assert tracks == {"9": [(frame, 30 + frame, 12, 0) for frame in range(8)]}
