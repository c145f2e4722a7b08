"""Reads recorded motion: tables with a header, TUM and ETH/UCY files, motion capture exports and flight logs."""

import os
from pathlib import Path

from kswarm_env.tracks.options import TrackOptions
from kswarm_env.tracks.track import Recording, Track, resample

__all__ = ["Recording", "Track", "TrackOptions", "read_recording", "read_tracks", "resample"]


def read_recording(path: str | os.PathLike[str], options: TrackOptions | None = None) -> Recording:
    """Return a file's tracks, with notes for the user on what was recognised, assumed, left out and split."""
    from kswarm_env.tracks.reader import read_file  # brings in pandas, which is slow to import

    return read_file(Path(path), options or TrackOptions())


def read_tracks(path: str | os.PathLike[str], options: TrackOptions | None = None) -> list[Track]:
    """Return a file's tracks, at least one, on a clock that starts at its earliest sample."""
    return read_recording(path, options).tracks
