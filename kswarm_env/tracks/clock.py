"""Turns a file's stamps into seconds since its earliest one."""

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.tracks.layout import Layout
from kswarm_env.tracks.options import TICKS_PER_SECOND, TrackOptions, option
from kswarm_env.tracks.rows import Samples

UNIX_YEARS = (6e8, 4e9)  # s: 1989 to 2096
LONGEST_STEP = 4.0  # s; a longer usual step is more likely milliseconds or frames than seconds
ETH_FRAME_RATES = {10: 25.0, 6: 15.0}  # by the frames between samples, which are 0.4 s apart in those data sets


def usual_step(stamps: Array, owners: Array) -> float:
    """Return the median step of sorted stamps within a track, or 0 if there is none."""
    steps = np.diff(stamps)[owners[1:] == owners[:-1]]
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else 0.0


def to_seconds(samples: Samples, layout: Layout, options: TrackOptions, notes: list[str]) -> Array:
    """Return the times of samples that are sorted by id and stamp."""
    origin = samples.stamps.min()
    if float(samples.stamps.max()) - float(origin) >= 2.0**63:
        raise KSwarmError(f"line {samples.lines[samples.stamps.argmax()]}: the stamp is too far from the others")
    rate = _ticks_per_second(samples, layout, options, notes)
    if origin:
        notes.append(f"t = 0 is the stamp {origin}")
    seconds = (samples.stamps - origin) / rate  # subtracting first keeps whole nanoseconds exact
    # A float64 holds Unix time to a quarter of a microsecond; finer digits would be its rounding, not the file's.
    coarse = samples.stamps.dtype.kind == "f" and abs(origin) / rate > 1e6
    return np.round(seconds, 6 if coarse else 9)


def _ticks_per_second(samples: Samples, layout: Layout, options: TrackOptions, notes: list[str]) -> float:
    if options.frame_rate:
        if (fractional := samples.stamps % 1 != 0).any():
            raise KSwarmError(
                f"line {samples.lines[fractional.argmax()]}: {samples.stamps[fractional.argmax()]} is no frame "
                f"number; leave out {option('frame_rate')}, or set {option('time_column')}"
            )
        return options.frame_rate
    unit = options.time_unit or layout.time_unit
    if unit in TICKS_PER_SECOND:
        return TICKS_PER_SECOND[unit]
    step = usual_step(samples.stamps, samples.owners)
    if unit == "eth" and step in ETH_FRAME_RATES:
        notes.append(f"assumed that {step:g} frames are 0.4 s, as in ETH/UCY; otherwise set {option('frame_rate')}")
        return ETH_FRAME_RATES[int(step)]
    if unit == "frames" and layout.exporter.frame_rate:
        notes.append(f"the file gives {layout.exporter.frame_rate:g} frames a second")
        return layout.exporter.frame_rate
    if unit is not None:
        raise KSwarmError(f"line {samples.lines.min()}: time is counted in frames; set {option('frame_rate')}")
    unit = _evident_unit(samples, step, layout)
    notes.append(f"assumed that stamps are in {unit}; otherwise set {option('time_unit')}")
    return TICKS_PER_SECOND[unit]


def _evident_unit(samples: Samples, step: float, layout: Layout) -> str:
    """Return the unit that makes the stamps Unix time, or the exporter's, or one that makes their step a sensor's."""
    middle = np.median(samples.stamps)
    for unit, rate in TICKS_PER_SECOND.items():
        if UNIX_YEARS[0] < middle / rate < UNIX_YEARS[1] and step / rate < LONGEST_STEP:
            return unit
    whole = not (samples.stamps % 1).any()
    if whole and layout.exporter.time_unit:
        return layout.exporter.time_unit
    if whole and 0 < step < LONGEST_STEP and not layout.time_is_named:
        raise KSwarmError(
            f"line {samples.lines[0]}: whole-number stamps {step:g} apart may be frames or seconds; which are they? "
            f"Set {option('frame_rate')} or {option('time_unit')}"
        )
    if step < LONGEST_STEP and abs(middle) < UNIX_YEARS[1]:
        return "s"
    if LONGEST_STEP * 1e6 <= step < LONGEST_STEP * 1e9:
        return "ns"
    raise KSwarmError(
        f"line {samples.lines[0]}: stamps such as {samples.stamps[0]}, usually {step:g} apart, do not show their "
        f"unit; set {option('time_unit')} or {option('frame_rate')}"
    )
