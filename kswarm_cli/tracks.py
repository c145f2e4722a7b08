"""`kswarm tracks`, and the flags of every command that reads a track file."""

import csv
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from pydantic import ValidationError

from kswarm_cli.printing import data_output
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import no_formula
from kswarm_env.tracks import Track, TrackOptions, read_recording
from kswarm_env.tracks.options import flag

_NUMBERS = {"frame_rate": "HZ", "max_gap": "SECONDS"}
_ROWS_AT_ONCE = 10_000


def track_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add a flag for each field of TrackOptions; the command gets them as one argument, `options`."""

    @functools.wraps(function)
    def with_options(*arguments: Any, **keywords: Any) -> Any:
        given = {field: keywords.pop(field) for field in TrackOptions.model_fields}
        return function(*arguments, options=_validated(given), **keywords)

    for field in reversed(TrackOptions.model_fields):
        _flag_for(field)(with_options)
    return with_options


def read_with_notes(file: Path, options: TrackOptions) -> list[Track]:
    """Read a track file, and say on standard error how it was understood."""
    tracks, notes = read_recording(file, options)
    for note in notes:
        click.echo(f"{file.name}: {note}", err=True)
    return tracks


def _flag_for(field: str) -> Callable[..., Any]:
    about = TrackOptions.model_fields[field]
    kind = get_args(about.annotation)[0]
    if get_origin(kind) is Literal:
        return click.option(
            flag(field), type=click.Choice(get_args(kind), case_sensitive=False), help=about.description
        )
    if field in _NUMBERS:
        return click.option(flag(field), type=float, metavar=_NUMBERS[field], help=about.description)
    return click.option(flag(field), metavar=field.split("_")[-1].upper(), help=about.description)


def _validated(given: dict[str, Any]) -> TrackOptions:
    try:
        return TrackOptions(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        where = f"{flag(str(fault['loc'][0]))}: " if fault["loc"] else ""
        raise KSwarmError(where + fault["msg"].removeprefix("Value error, ")) from None


@click.command("tracks")
@click.argument("file", type=click.Path(path_type=Path))
@track_options
def command(file: Path, options: TrackOptions) -> None:
    """Print a track file as it is read: CSV of id,t,x,y,z.

    FILE is a table with a header; a TUM, ETH/UCY or PeTrack file; a Motive, Vicon or Qualisys export; or a PX4,
    Crazyflie, AirSim or ROS log. Time is in seconds since its earliest sample; positions are in metres with z up.
    What was recognised, assumed, left out or split goes to standard error.
    """
    tracks = read_with_notes(file, options)
    output = data_output()
    if output is not sys.stdout and not all(track.id.isascii() for track in tracks):
        click.echo(f"{file.name}: the ids are printed in UTF-8, not in {sys.stdout.encoding}", err=True)
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(["id", "t", "x", "y", "z"])
    for track in tracks:
        name = no_formula(track.id)
        for start in range(0, len(track.times), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            # Rounding hides what a change of unit leaves in the last bits.
            columns = track.times[rows].tolist(), *(track.positions[rows].round(12) + 0.0).T.tolist()
            writer.writerows((name, *row) for row in zip(*columns, strict=True))
    output.flush()  # so that a closed pipe shows here, where `main` handles it
