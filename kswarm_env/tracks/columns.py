"""Chooses a table's columns, by the options or else by their names."""

import re
from collections.abc import Iterable

from kswarm_env.errors import KSwarmError
from kswarm_env.tracks import names as usual
from kswarm_env.tracks.exporters import find_columns
from kswarm_env.tracks.header import Table
from kswarm_env.tracks.layout import ONLY_ID, Body, Layout, column_cells
from kswarm_env.tracks.options import METRES, TICKS_PER_SECOND, Column, TrackOptions, option
from kswarm_env.tracks.text import SPACES, count_numbers, is_number, shown


def table_layout(table: Table, options: TrackOptions) -> Layout:
    """Return the layout of a table with a header, or of one whose columns the options number."""
    exporter = table.exporter
    bodies = _bodies(table, options)
    position = bodies[0].columns
    time, fraction = _time(table, options)
    ids = _choose(table, options, "id_column", [] if exporter.wide else _id_candidates(table, position))
    named = zip(("time", "id", "x", "y", "z"), (time, ids, *position), strict=False)
    roles = {role: column for role, column in named if column is not None}
    _check_distinct(table, roles)
    used, width = {*roles.values(), fraction}, max(table.width, len(table.names))
    spare = [column for column in range(width) if column not in used and options.id_column is None]
    chosen = ", ".join(f"{role} from {_label(table, column)}" for role, column in roles.items())
    return Layout(
        description=exporter.name if exporter.wide and not options.names_columns else f"{exporter.name}: {chosen}",
        delimiter=table.delimiter,
        first_line=table.first_line,
        min_cells=_min_cells(table),
        max_cells=table.width if table.delimiter == SPACES or not table.names else len(table.names),
        bodies=bodies,
        time=time,
        fraction=fraction,
        id=ids,
        time_unit=_time_unit(table, time, options),
        length_units=None if options.length_unit else _length_units(table, position),
        time_is_named=time is not None and _is_named_as_time(table, time),
        flags=tuple(column for flag in exporter.flags for column in find_columns(table.names, flag)),
        exporter=exporter,
        spare_columns=() if exporter.wide else tuple((column, _label(table, column)) for column in spare),
    )


def _bodies(table: Table, options: TrackOptions) -> tuple[Body, ...]:
    """Return the exporter's own, unless the options pick a position."""
    flat = _is_none(options.z_column)
    no_ids = options.id_column is None or _is_none(options.id_column)
    picked = options.x_column, options.y_column, None if flat else options.z_column
    if table.bodies and picked == (None,) * 3 and (no_ids or len(table.bodies) == 1):
        return tuple(body._replace(columns=body.columns[: 3 - flat]) for body in table.bodies)
    return (Body(ONLY_ID, _position(table, options)),)


def _position(table: Table, options: TrackOptions) -> tuple[int, ...]:
    known = {body.columns[0]: list(body.columns) for body in table.bodies}
    x = _choose(table, options, "x_column", list(known) or usual.x_candidates(table.names))
    if x is None:
        _check_not_degrees(table, range(len(table.names)), option("x_column", "y_column", "length_unit"))
        raise _not_found(table, "x_column")
    if x in known:
        sides, heights = known[x][1:2], known[x][2:]
    else:
        sides, heights = (usual.siblings(table.names, x, axis) if x < len(table.names) else [] for axis in "yz")
    y = _choose(table, options, "y_column", sides)
    if not options.length_unit:
        _check_not_degrees(table, [x] if y is None else [x, y], option("length_unit"))
    if y is None:
        raise _not_found(table, "y_column")
    z = _choose(table, options, "z_column", [column for column in heights if column != y])
    if z is not None:
        return x, y, z
    doubtful = [column for column in usual.best_matches(table.names, (usual.HEIGHT_NAMES,)) if column not in (x, y)]
    if doubtful and options.z_column is None:
        raise KSwarmError(
            f"line {table.header_line}: {_labels(table, doubtful)} may be z; set {option('z_column')} to it or to none"
        )
    return x, y


def _check_not_degrees(table: Table, columns: Iterable[int], remedy: str) -> None:
    names = {column: table.names[column] for column in columns if column < len(table.names)}
    if found := [at for at, name in names.items() if re.fullmatch(usual.DEGREE_NAMES, name.key)]:
        raise KSwarmError(
            f"line {table.header_line}: these are degrees, not lengths: {_labels(table, found, ', ')}; "
            f"convert them to metres east and north, or for columns of lengths set {remedy}"
        )


def _time(table: Table, options: TrackOptions) -> tuple[int | None, int | None]:
    """Return the column of the stamps, and that of their fraction if it stands apart."""
    frames = [column for column in usual.best_matches(table.names, usual.FRAME_NAMES) if _has_numbers(table, column)]
    stamps = _stamp_candidates(table)
    time = _choose(table, options, "time_column", (frames or stamps) if options.frame_rate else (stamps or frames))
    if time is None and not (options.frame_rate or (table.exporter.wide and table.exporter.frame_rate)):
        raise _not_found(table, "time_column", f", or {option('frame_rate')} if each row is the next frame")
    if time == 0 and table.exporter.subframes > 1:
        return 0, 1
    return time, None if time is None else _nanoseconds_of(table, time)


def _is_named_as_time(table: Table, column: int) -> bool:
    names = table.names[column : column + 1]
    return bool(usual.best_matches(names, (*usual.TIME_NAMES, r".*(time|stamp).*")))


def _stamp_candidates(table: Table) -> list[int]:
    for pattern in usual.TIME_NAMES:
        found = usual.best_matches(table.names, (pattern,))
        fractions = [_nanoseconds_of(table, column) for column in found]
        if "header" in pattern and not any(cell.strip("0.,") for at in found for cell in column_cells(table.rows, at)):
            continue  # many ROS nodes leave the header's stamp at zero
        if found:
            return [column for column in found if column not in fractions]
    return []


def _nanoseconds_of(table: Table, column: int) -> int | None:
    """Return the next column if the two are the `sec` and `nanosec` of one stamp."""
    pair = table.names[column : column + 2]
    if [name.unit for name in pair] != ["s", "ns"] or pair[0].key != pair[1].key:
        return None
    whole = all(cell.isdigit() for cell in column_cells(table.rows, column))
    return column + 1 if whole and all(len(cell) <= 9 for cell in column_cells(table.rows, column + 1)) else None


def _id_candidates(table: Table, position: tuple[int, ...]) -> list[int]:
    found = usual.best_matches(table.names, usual.ID_NAMES)
    return [column for column in found if column not in position and column_cells(table.rows, column)]


def _choose(table: Table, options: TrackOptions, field: str, candidates: list[int]) -> int | None:
    """Return the column that an option names, or else the only candidate, or None."""
    wanted = getattr(options, field)
    if wanted is not None:
        if _is_none(wanted):
            return None
        candidates = _look_up(table, str(wanted).strip())
        if not candidates:
            raise KSwarmError(f"{option(field)} is {wanted!r}, but {_contents(table)}")
    if len(candidates) > 1:
        raise KSwarmError(
            f"line {table.header_line}: {field.removesuffix('_column')} could be {_labels(table, candidates)}; "
            f"set {option(field)} to a name or a number"
        )
    return candidates[0] if candidates else None


def _is_none(column: Column | None) -> bool:
    return isinstance(column, str) and column.lower() == "none"


def _look_up(table: Table, wanted: str) -> list[int]:
    if re.fullmatch(r"[0-9]{1,9}", wanted):
        return [int(wanted) - 1] if 1 <= int(wanted) <= max(table.width, len(table.names)) else []
    text, key = usual.parse_name(wanted).text, usual.name_key(wanted)
    names = list(enumerate(table.names))
    return (
        [column for column, name in names if name.text == text]
        or [column for column, name in names if key and usual.name_key(name.text) == key]
        or [column for column, name in names if key and name.key == key]
    )


def _check_distinct(table: Table, roles: dict[str, int]) -> None:
    seen: dict[int, str] = {}
    for role, column in roles.items():
        if seen.setdefault(column, role) != role:
            fields = option(f"{seen[column]}_column", f"{role}_column")
            raise KSwarmError(f"{_label(table, column)} cannot be both {seen[column]} and {role}; set {fields}")


def _time_unit(table: Table, column: int | None, options: TrackOptions) -> str | None:
    if column is None:
        return "frames"
    if column >= len(table.names) or options.time_unit or options.frame_rate:
        return None
    name = table.names[column]
    if name.unit == "frames" or usual.best_matches([name], usual.FRAME_NAMES):
        return "frames"
    if name.unit is not None and name.unit not in TICKS_PER_SECOND:
        raise _unknown_unit(table, column, "time_unit")
    from_rostopic = any(other.text.lower().startswith("field.") for other in table.names)
    if name.unit is None and from_rostopic and all(cell.isdigit() for cell in column_cells(table.rows, column)):
        return "ns"  # even in simulated time, which starts at zero
    return name.unit


def _length_units(table: Table, position: tuple[int, ...]) -> tuple[str, ...] | None:
    units = [table.names[column].unit if column < len(table.names) else None for column in position]
    for column, unit in zip(position, units, strict=True):
        if unit is not None and unit not in METRES:
            raise _unknown_unit(table, column, "length_unit")
    stated = [unit for unit in units if unit]
    if stated and len(stated) < len(units) and set(stated) != {"m"}:
        raise KSwarmError(
            f"line {table.header_line}: only some of {_labels(table, position, ', ')} state a unit; "
            f"set {option('length_unit')}"
        )
    return tuple(unit or "m" for unit in units) if stated else None


def _min_cells(table: Table) -> int:
    """Rows may leave off a remark at their end, but not a column of numbers."""
    if table.exporter.ragged:
        return 0
    if table.delimiter == SPACES or table.exporter.wide:
        return table.width
    numeric = (
        column + 1
        for column in reversed(range(table.width))
        if count_numbers(column_cells(table.rows, column)) > len(table.rows) / 2
    )
    return next(numeric, 0)


def _has_numbers(table: Table, column: int) -> bool:
    return any(map(is_number, column_cells(table.rows, column)))


def _label(table: Table, column: int) -> str:
    name = table.names[column].text if column < len(table.names) else ""
    return f"{shown(name)} (column {column + 1})" if name else f"column {column + 1}"


def _labels(table: Table, columns: Iterable[int], joint: str = " or ") -> str:
    return joint.join(_label(table, column) for column in list(columns)[:6])


def _contents(table: Table) -> str:
    if not table.names:
        return f"the file has no header, and columns 1 to {table.width}"
    listed = ", ".join(shown(name.text) for name in table.names[:12])
    return f"line {table.header_line} names {listed}{', ...' if len(table.names) > 12 else ''}"


def _not_found(table: Table, field: str, alternative: str = "") -> KSwarmError:
    role = field.removesuffix("_column")
    return KSwarmError(f"no column is known to be {role}: {_contents(table)}; set {option(field)}{alternative}")


def _unknown_unit(table: Table, column: int, field: str) -> KSwarmError:
    return KSwarmError(
        f"line {table.header_line}: {_label(table, column)} has the unknown unit "
        f"{shown(table.names[column].unit or '')}; convert it, or set {option(field)}"
    )
