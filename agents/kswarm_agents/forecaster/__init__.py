"""Trains `koopman-learned`, or fits it to recorded tracks. Torch is imported when a run starts, not before."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from kswarm_agents.forecaster.recordings import prepare_recordings
from kswarm_agents.forecaster.settings import ForecasterSettings, Progress
from kswarm_env.errors import import_extra
from kswarm_env.inputs.files import check_writable
from kswarm_env.inputs.settings import validate
from kswarm_env.tracks import Track

__all__ = ["train_forecaster"]


def train_forecaster(
    out: str | os.PathLike[str],
    recordings: Sequence[Sequence[Track]] = (),
    on_progress: Callable[[Progress], None] | None = None,
    **settings: Any,
) -> Path:
    """Train into the folder `out`, and return the path of the weights. Called again, it resumes.

    Without `recordings`, it starts from nothing and learns from generated motion, as the shipped weights did. With them
    (the tracks of each file), it starts from the shipped weights. The `settings` are those of `ForecasterSettings`.
    """
    chosen = validate(ForecasterSettings, settings, "train forecaster")
    recorded = prepare_recordings(recordings, chosen.rate)
    check_writable(Path(out))
    import_extra("torch", "train")
    from kswarm_agents.forecaster.run import Run

    return Run(chosen, recorded, Path(out)).train(on_progress or (lambda progress: None))
