"""Child processes that serve their parent: pickles come in on standard input, and leave on standard output."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from queue import SimpleQueue
from typing import BinaryIO

_NEW_PROCESS_GROUP = 0x200  # `subprocess` has this flag only on Windows


def start_child(module: str, variables: Mapping[str, str], stderr: int | None = None) -> subprocess.Popen[bytes]:
    """Start a process that runs a module's `serve`. Ctrl-C does not reach it: the parent must end it."""
    code = f"import sys; sys.path[:] = sys.argv[1:]; from {module} import serve; serve()"
    windows = sys.platform == "win32"
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env={**os.environ, **variables},
        start_new_session=not windows,
        creationflags=_NEW_PROCESS_GROUP if windows else 0,
    )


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
