"""TensorBoard's log."""

import time
from collections.abc import Mapping
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from kswarm_env.errors import KSwarmError


class EventLog:
    """One sitting's scalars. Unlike `SummaryWriter` it has no thread, in which a full disk would be a traceback."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / f"events.out.tfevents.{time.time_ns()}"

    def record(self, step: int, scalars: Mapping[str, float]) -> None:
        """Append the scalars of one step."""
        values = [Summary.Value(tag=tag, simple_value=value) for tag, value in scalars.items()]
        event = Event(wall_time=time.time(), step=step, summary=Summary(value=values))
        try:
            self._path.parent.mkdir(exist_ok=True)
            with self._path.open("ab") as file:
                RecordWriter(file).write(event.SerializeToString())
        except OSError as error:
            raise KSwarmError(f"cannot write {self._path}: {error.strerror or error}") from None
