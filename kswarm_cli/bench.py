"""`kswarm bench`."""

import itertools
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from kswarm_cli.printing import print_table, progress_bar
from kswarm_env.benchmark import make_plan, run_benchmark, tables
from kswarm_env.benchmark.plan import EPISODES, FIRST_SEED, SUITE_NAME, SUITES
from kswarm_env.benchmark.typesetting import Table

_WIDTH = 118


def shard_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that `bench` and `collect` share."""
    options = (
        click.option("--workers", type=int, show_default="one for each core", help="Local processes."),
        click.option("--ray", metavar="ADDRESS", help="Use this Ray cluster in their place."),
        click.option(
            "--include",
            multiple=True,
            metavar="PATH",
            help="A file or folder that a policy's code reads, to notice its changes and send it to Ray.",
        ),
        click.option("--shard-size", type=int, show_default="by scenario", help="Episodes flown and saved together."),
    )
    for option in reversed(options):
        function = option(function)
    return function


@click.command("bench")
@click.option(
    "--suite",
    default=SUITE_NAME,
    metavar=f"[{'|'.join(SUITES)}]",
    help="Gives the default scenarios, episodes, policies and reference.",
)
@click.option(
    "--scenario",
    "scenarios",
    multiple=True,
    show_default="the suite's",
    help="A name or a TOML file, then any ,key=value overrides. Repeat it for more.",
)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    show_default="the suite's",
    help="A name, a checkpoint or module:attr, then any ,key=value settings. Repeat it for more.",
)
@click.option("--episodes", type=int, show_default=f"the suite's, or {EPISODES}", help="Of each scenario.")
@click.option("--seed", default=FIRST_SEED, help="Episode i uses this seed + i.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="The folder to write.")
@click.option("--reference", show_default="the suite's, or the first", help="The policy that others are compared with.")
@click.option("--sweep", "sweeps", multiple=True, metavar="KEY=A,B,C", help="Vary a key, such as noise_scale=1,2,4.")
@click.option("--max-flights", type=int, help="Fly fewer episodes where episodes × UAVs would exceed this.")
@click.option("--report/--no-report", default=True, help="Write report.html.")
@shard_options
def command(out: Path, workers: int | None, ray: str | None, report: bool, **options: Any) -> int:
    """Score policies on the same episodes. If it is interrupted, the same command resumes."""
    plan = make_plan(**options)
    with progress_bar("flying") as advance:
        results = run_benchmark(plan, out, workers, ray, report, advance)
    _print_results(results)
    click.echo(f"Wrote {out}: results.json, episodes.csv, table.md, table.tex{', report.html' * report}")
    for trace in dict.fromkeys(failure["traceback"] for failure in results["failures"]):
        click.echo(trace, err=True, nl=False)
    for failure in results["failures"]:
        click.echo(f"kswarm: {tables.failure_line(failure)}", err=True)
    return 1 if results["failures"] else 0


def _print_results(results: dict[str, Any]) -> None:
    """Print the scores and how to read them, and last what they show."""
    if not results["rows"]:
        return
    for label, lines in _by_first_column(scores := tables.score_table(results)):
        first, count = (results["scenarios"][label][key] for key in ("first_seed", "episodes"))
        _print_part(f"{label}: {count:,} episode{'s' * (count > 1)} from seed {first}", scores, lines)
    findings = [table for table in (tables.comparison_table(results), *tables.further_tables(results)) if table.lines]
    for note in (*tables.notes(results), *(table.legend for table in findings if table.legend)):
        click.echo(textwrap.fill(note, _WIDTH))
    click.echo()
    for table in findings:
        for label, lines in _by_first_column(table):
            _print_part(f"{table.title}, in {label}", table, lines)


def _by_first_column(table: Table) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """Split a table, so that what its lines share can go in a heading, which keeps it narrow."""
    return itertools.groupby(table.lines, key=lambda line: line[0])


def _print_part(heading: str, table: Table, lines: Iterator[list[str]]) -> None:
    click.echo(heading)
    print_table(table.header[1:], (line[1:] for line in lines), table.labels - 1)
    click.echo()
