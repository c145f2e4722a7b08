"""`kswarm train`."""

import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from kswarm_agents.files.checkpoints import read_checkpoint
from kswarm_agents.training import train
from kswarm_agents.training.history import Validation
from kswarm_agents.training.settings import CloningSettings, DaggerSettings, PPOSettings, TrainingSettings
from kswarm_cli import train_forecaster
from kswarm_cli.printing import progress_bar
from kswarm_env.errors import unknown
from kswarm_env.inputs.shell import command_line

_HELP: dict[type[TrainingSettings], str] = {
    PPOSettings: "Train by PPO, from scratch or from --init.",
    CloningSettings: "Clone an expert from its own flights, or from --data.",
    DaggerSettings: "Imitate an expert that labels the learner's own flights.",
}


class _Algorithms(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in self.commands:
            raise unknown("algorithm", cmd_name, self.commands)
        return self.commands[cmd_name]


@click.group("train", cls=_Algorithms)
def command() -> None:
    """Train one policy that all UAVs share.

    The folder gets best.npz, which `--policy` accepts, and last.npz, progress.csv, curve.png and tensorboard/.
    After Ctrl-C, the same command resumes.
    """


def _options(kind: type[TrainingSettings]) -> list[click.Parameter]:
    """Return an option for each setting."""
    usual = "those of --data, or else clutter" if "data" in kind.model_fields else "clutter"
    options: list[click.Parameter] = [
        click.Option(["--scenario"], multiple=True, show_default=usual, help="A name or a file; repeat for a mix."),
        click.Option(["--out"], type=click.Path(file_okay=False, path_type=Path), required=True, help="The folder."),
    ]
    for name, field in kind.model_fields.items():
        if name != "scenario":
            value_type = (*typing.get_args(field.annotation), field.annotation)[0]
            text = f"{field.description}" + (f"  [default: {kind.default_steps}]" if name == "steps" else "")
            form: dict[str, Any] = {"multiple": isinstance(field.default, tuple), "is_flag": value_type is bool or None}
            flag = f"--{name.replace('_', '-')}"
            options.append(click.Option([flag], type=value_type, default=field.default, help=text, **form))
    return options


def _run(kind: type[TrainingSettings], out: Path, settings: dict[str, Any]) -> None:
    started = False
    try:
        with progress_bar(f"{kind.algorithm} (%)") as advance:

            def report(share: float, rows: Sequence[Validation]) -> None:
                nonlocal started
                if not (started or rows):
                    click.echo(f"resuming the run in {out}; {share:.0%} of its budget is spent", err=True)
                started = True
                advance(int(100 * share), 100)
                for row in rows:
                    print(_describe(row), flush=True)  # `print` is what the progress bar makes way for

            best = train(kind, out, report, **settings)
    except KeyboardInterrupt:
        if started:
            click.echo(f"saved the run in {out}; the same command resumes it", err=True)
        raise
    click.echo(f"the best checkpoint is {best}; score it with: {_bench_line(best)}")


def _bench_line(best: Path) -> str:
    """Return a command that scores a checkpoint where it was trained, into a folder that a later one will not want."""
    about = read_checkpoint(best).about
    scenarios = [
        word for each in about["settings"]["scenario"] if isinstance(each, str) for word in ("--scenario", each)
    ]
    out = best.with_name(f"bench-{about['spent']['steps']}")
    return command_line(["kswarm", "bench", *scenarios, "--policy", str(best), "--out", str(out)])


def _describe(row: Validation) -> str:
    time_to_goal = "     -" if row.time_to_goal is None else f"{row.time_to_goal:4.1f} s"
    return (
        f"{row.steps:>11,} steps {row.seconds:5.0f} s   success {row.success_rate:6.1%}   "
        f"collisions {row.collision_rate:6.1%}   time to goal {time_to_goal}   {row.scenario}"
    )


def _subcommand(kind: type[TrainingSettings]) -> click.Command:
    def callback(out: Path, **settings: Any) -> None:
        _run(kind, out, settings | {"scenario": settings["scenario"] or None})

    return click.Command(kind.algorithm, params=_options(kind), callback=callback, help=_HELP[kind])


for _kind in _HELP:
    command.add_command(_subcommand(_kind))
command.add_command(train_forecaster.command)
