"""A child process's end of the pipes to its parent: pickles come in on standard input, and leave on standard output."""

import os
import pickle
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import BinaryIO


def take_over_pipes() -> tuple[Callable[[], bytes], Callable[[object], None]]:
    """Return a function that waits for the next request, and one that replies. The process ends with its parent."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a policy prints must not get among the replies
    waiting: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()

    def reply(answer: object) -> None:
        pickle.dump(answer, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()

    return waiting.get, reply


def _listen(requests: BinaryIO, waiting: SimpleQueue[bytes]) -> None:
    """Keep reading during a job, so that a killed parent is noticed at once."""
    try:
        while True:
            waiting.put(pickle.load(requests))
    finally:
        os._exit(0)
