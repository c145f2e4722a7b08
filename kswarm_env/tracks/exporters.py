"""What is known of the programs that write a plain table. To add one, add an entry."""

import re

from kswarm_env.tracks import names as usual
from kswarm_env.tracks.header import Table
from kswarm_env.tracks.layout import ONLY_ID, Body, Exporter
from kswarm_env.tracks.names import UNITS, Name, name_key
from kswarm_env.tracks.text import Line, to_rate

EXPORTERS = (
    Exporter(
        "a PX4 log, north-east-down",
        # Its sensors' topics have x, y and z too, so the sign is a field or a file name that only positions have.
        sign=r"\bxy.valid\b|^(?=.*\btimestamp\b).*\b(yawspeed|pose.frame|ref.timestamp|thrust\[0\])"
        r"|^(?=.*\btimestamp.sample\b).*\b(position\[0\]|vx\b)"
        r"|(vehicle|estimator)_(local_position|\w*odometry)\w*\.csv\n\W*timestamp\b",
        positions=(("x y z", "m"), ("position[0] position[1] position[2]", "m")),
        time_unit="us",
        up_axis="-z",
        flags=("xy_valid", "z_valid"),
    ),
    Exporter(
        "an AirSim recording, north-east-down from each vehicle's own start",
        sign=r"^(?=.*\bpos.z\b).*\bimage ?file\b|(?-i:\bTimeStamp\b.*\bPOS_Z\b)|position\(z\)\W+orientation\(w\)",
        positions=(("POS_X POS_Y POS_Z", "m"), ("Position(x) Position(y) Position(z)", "m")),
        time_unit="ms",
        up_axis="-z",
    ),
    Exporter(
        "a Crazyflie log",
        sign=r"\b(stateEstimateZ?[._ ]|kalman[._ ]state|lighthouse\.|locSrv\.)x\b",
        positions=(
            ("stateEstimate.x stateEstimate.y stateEstimate.z", "m"),
            ("kalman.stateX kalman.stateY kalman.stateZ", "m"),
            ("stateEstimateZ.x stateEstimateZ.y stateEstimateZ.z", "mm"),
            ("lighthouse.x lighthouse.y lighthouse.z", "m"),
            ("locSrv.x locSrv.y locSrv.z", "m"),
        ),
        time_unit="ms",
    ),
    Exporter(
        "PeTrack or JuPedSim trajectories",
        sign=r"^\W*(framerate\b|petrack\b|(pers)?id\W+fr\W+x\b)",
        aliases=(("FR", "frame"), ("markerID", "")),
        stated_rate=r"^\W*framerate\W+(\d[\d.,e+]*)",
        stated_unit=r"\bcoordinates\W+in (\w+)",
    ),
)
_FLAGS = re.IGNORECASE | re.MULTILINE


def with_exporter(table: Table, head: list[Line], file_name: str) -> Table:
    """Add to a table what is known of the program that wrote it, if its name or the lines above its rows show that."""
    above = "\n".join([file_name, *(line.text for line in head if line.number < table.first_line)])
    exporter = next((known for known in EXPORTERS if re.search(known.sign, above, _FLAGS)), None)
    if exporter is None:
        return table
    aliases = {name_key(written): meant for written, meant in exporter.aliases}
    names = [name._replace(key=aliases.get(name.key, name.key)) for name in table.names]
    found = [(columns, unit) for text, unit in exporter.positions if len(columns := find_columns(names, text)) >= 2]
    units = {column: unit for columns, unit in found for column in columns}
    if unit := UNITS.get(_stated(exporter.stated_unit, above).lower()):
        units |= {column: unit for column in find_columns(names, "x y z") if names[column].unit is None}
    names = [name._replace(unit=units.get(column, name.unit)) for column, name in enumerate(names)]
    # Columns with the usual names come first: someone has added them to the log.
    bodies = () if usual.x_candidates(names) or not found else (Body(ONLY_ID, max((at for at, _ in found), key=len)),)
    exporter = exporter._replace(frame_rate=to_rate(_stated(exporter.stated_rate, above)))
    return table._replace(names=names, bodies=bodies, exporter=exporter)


def find_columns(names: list[Name], wanted: str) -> tuple[int, ...]:
    """Return the columns of names that are parted by spaces, up to the first that the table lacks."""
    keys = [name_key(name.text) for name in names]
    columns: list[int] = []
    for key in map(name_key, wanted.split()):
        if key not in keys:
            break
        columns.append(keys.index(key))
    return tuple(columns)


def _stated(pattern: str, above: str) -> str:
    match = re.search(pattern, above, _FLAGS) if pattern else None
    return match[1] if match else ""
