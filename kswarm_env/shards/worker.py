"""A local worker process: pickled jobs come in on standard input, and results leave on standard output."""

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import BinaryIO

from kswarm_env.shards.parcels import perform_packed


def serve() -> None:
    """Perform jobs until the parent closes the pipe, or dies."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a policy prints must not get among the results
    waiting: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()
    while True:
        result = perform_packed(waiting.get())
        sys.stdout.flush()
        pickle.dump(result, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()


def _listen(requests: BinaryIO, waiting: SimpleQueue[bytes]) -> None:
    """Keep reading during a job, so that a killed parent is noticed at once."""
    try:
        while True:
            waiting.put(pickle.load(requests))
    finally:
        os._exit(0)
