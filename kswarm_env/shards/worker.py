"""A local worker process: pickled jobs come in on standard input, and results leave on standard output."""

import sys

from kswarm_env.machinery.pipes import take_over_pipes
from kswarm_env.shards.serialisation import perform_packed


def serve() -> None:
    """Perform jobs until the parent closes the pipe, or dies."""
    next_request, reply = take_over_pipes()
    while True:
        result = perform_packed(next_request())
        sys.stdout.flush()
        reply(result)
