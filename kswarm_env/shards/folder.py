"""A folder that belongs to one run, and keeps its finished shards."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import replacing, write_text
from kswarm_env.inputs.versioned import read_versioned
from kswarm_env.inputs.zips import DAMAGE
from kswarm_env.machinery.arrays import Array

CHANGED_SOURCES = "the code or files of a policy or scenario have changed"


def check_same_run(folder: Path, held: Mapping[str, Any], run: Mapping[str, Any]) -> None:
    """Refuse a folder whose run is not this one, naming the first difference."""
    for key, value in json.loads(json.dumps(run)).items():
        if held.get(key) != value:
            reason = CHANGED_SOURCES if key == "sources" else f"it differs in {key.replace('_', ' ')}"
            raise different_run(folder, reason)


def different_run(folder: Path, reason: str) -> KSwarmError:
    """Return the error for a folder that is taken."""
    return KSwarmError(f"{folder} holds a different run ({reason}); choose another --out, or delete it")


def has_shards(shards: Path) -> bool:
    """Whether a folder holds a finished shard. One that does not has nothing to lose, and is free for any run."""
    return any(shards.glob("[!.]*.npz"))


@contextmanager
def claimed(owner: Path, shards: Path, run: Mapping[str, Any], taken: bool = False) -> Iterator[None]:
    """Hold the folder `shards` for a run. The lock goes with the process, however that ends.

    `owner` is that folder or one above it: all that belongs to the run, and no more, since errors suggest deleting it.
    `taken` says that it holds results, even if their shards are gone.
    """
    shards.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(shards / "lock").acquire(timeout=0)
    except filelock.Timeout:
        raise KSwarmError(f"another kswarm is writing into {owner} right now") from None
    with lock:
        if (shards / "run.json").exists() and (taken or has_shards(shards)):
            check_same_run(owner, read_versioned(shards / "run.json", run["format"]), run)
        else:
            write_text(shards / "run.json", json.dumps(run))
        for draft in shards.glob(".*.draft.*"):  # left by a kill
            draft.unlink()
        yield


def tell_reused(out: Path, done: int, total: int) -> None:
    """Say that stored episodes stand in for new ones, since not every change to a policy can be noticed."""
    if done:
        logging.getLogger("kswarm").warning(
            f"kswarm: {done:,} of {total:,} episodes are reused from {out}, not flown again. A change to a file that "
            "a policy's own code reads is noticed only if --include names it."
        )


def write_shard(path: Path, arrays: Mapping[str, Any]) -> None:
    """Store a shard, whole or not at all."""
    with replacing(path) as draft:
        np.savez(draft, **arrays)


def read_shard(path: Path) -> dict[str, Array] | None:
    """Return a shard, or None if it has to be flown: it is missing, or fails its checksums."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
            return dict(stored)
    except DAMAGE:
        return None
