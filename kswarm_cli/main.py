"""Finds the command, runs it, and turns bad input into one line."""

import atexit
import gc
import importlib
import os
import sys
import traceback

import click

from kswarm_cli.printing import any_encoding
from kswarm_env.errors import ExtensionError, KSwarmError, unknown

COMMANDS = ("run", "bench", "tracks", "forecast", "collect", "train", "ros", "list")
_ALLOCATIONS_PER_COLLECTION = 50_000


class _Commands(click.Group):
    """Imports `kswarm_cli.NAME.command` only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise unknown("command", cmd_name, COMMANDS)
        return importlib.import_module(f"kswarm_cli.{cmd_name}").command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="kswarm")
def kswarm() -> None:
    """Quadrotor swarms among moving obstacles: fly, compare and train policies."""


def main(arguments: list[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    if arguments is None:  # the process is ours
        # The garbage collector would spend seconds on the modules of torch and Numba, as they load and at the exit.
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        atexit.register(gc.freeze)
    with any_encoding():
        return _run(arguments)


def _run(arguments: list[str] | None) -> int:
    try:
        return kswarm.main(arguments, prog_name="kswarm", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 2
    except click.ClickException as error:
        return _fail(error.format_message(), 2)
    except click.Abort:
        return _fail("interrupted", 130)
    except KSwarmError as error:
        if isinstance(error, ExtensionError) and error.__cause__ is not None:
            traceback.print_exception(error.__cause__)
        return _fail(str(error), 1)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)


def _fail(message: str, code: int) -> int:
    click.echo(f"kswarm: {' '.join(message.splitlines())}", err=True)
    return code
