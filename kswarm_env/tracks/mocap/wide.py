"""Makes a table of what a motion capture export's header says."""

from collections import Counter

from kswarm_env.tracks.header import Table
from kswarm_env.tracks.layout import Body, Exporter, data_rows
from kswarm_env.tracks.names import Name
from kswarm_env.tracks.text import Line


def wide_table(
    head: list[Line], delimiter: str, last_line: int, names: list[Name], objects: dict[int, str], exporter: Exporter
) -> Table:
    """Return the table below `last_line`. `objects` has each one's name by its x column, which y and z follow."""
    uses = Counter(objects.values())
    bodies = []
    for x, name in objects.items():
        if not name or uses[name] > 1:  # namesakes are different objects
            name = f"{name}-column{x + 1}".lstrip("-")
        bodies.append(Body(name, (x, x + 1, x + 2)))
    names = [name._replace(unit="s") if name.key == "time" and not name.unit else name for name in names]
    rows = data_rows(head, delimiter, last_line + 1)
    return Table(delimiter, last_line + 1, rows, len(names), names, last_line, tuple(bodies), exporter)


def with_unit(names: list[Name], unit: str) -> list[Name]:
    """Give the unit to each x, y and z that has none."""
    return [name._replace(unit=name.unit or unit) if name.key.endswith(("x", "y", "z")) else name for name in names]
