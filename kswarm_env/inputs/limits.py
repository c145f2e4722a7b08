"""How large things may be. Anything beyond is refused before memory is allocated for it."""

import numbers

from kswarm_env.errors import KSwarmError

MAX_UAVS = 100_000  # in one world
MAX_OBSTACLES = 200_000  # in one world
MAX_WALLS = 20_000  # boxes in one world; every pair of their corners is looked at, if only briefly
MAX_MAP_CELLS = 2**25  # of a map, or pixels of its image
MAX_RAYS = 1_024  # of one UAV's lidar
MAX_STEPS = 1_000_000  # in one episode
MAX_WORLDS = 1_000_000  # in one batch
MAX_BATCH_BYTES = 8 * 2**30  # the arrays of one batch, or of one recorded episode
MAX_SCENARIO_BYTES = 16 * 2**20
MAX_SEED = 2**63 - 1


def check_whole(name: str, value: object, low: int, high: int) -> int:
    """Return `value` if it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise KSwarmError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(value)


def check_memory(what: str, size: float) -> None:
    """Refuse arrays of more than `MAX_BATCH_BYTES`."""
    if size > MAX_BATCH_BYTES:
        raise KSwarmError(f"{what} would take {size / 2**30:,.1f} GiB; the limit is {MAX_BATCH_BYTES // 2**30} GiB")
