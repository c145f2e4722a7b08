"""What a forecaster's training can be told, and what it tells."""

from typing import NamedTuple

from pydantic import Field

from kswarm_env.inputs.limits import MAX_SEED
from kswarm_env.inputs.settings import Settings

FROM_NOTHING, TO_FIT = 60_000_000, 1_000_000  # examples


class ForecasterSettings(Settings):
    """Each field is a keyword of `train_forecaster` and an option of `kswarm train forecaster`."""

    examples: int | None = Field(
        None, ge=1, le=10**12, description=f"The budget.  [default: {FROM_NOTHING:,}; with FILES, {TO_FIT:,}]"
    )
    seed: int = Field(0, ge=0, le=MAX_SEED, description="Draws the first weights, the motion and the noise.")
    rate: float | None = Field(
        None, ge=1e-3, le=1e4, description="Hz at which FILES will be forecast.  [default: 10, or their own if lower]"
    )
    threads: int = Field(1, ge=1, le=1024, description="Threads for torch.")


class Progress(NamedTuple):
    """How far a run is, and how it does on examples that it does not learn from."""

    examples: int
    budget: int
    error: float  # the mean distance from the truth, as a share of the distance that typical steps would cover
    coverage: float  # the share of outcomes within the 90% radius
