"""`kswarm list`."""

import inspect

import click

from kswarm_baselines.predictors import PREDICTORS
from kswarm_cli.printing import print_table
from kswarm_env.policies.registry import registered_policies
from kswarm_env.scenario import builtin_scenarios, load_scenario


@click.command("list")
def command() -> None:
    """Show the scenarios, policies and predictors that have names."""
    print_table(["scenario", ""], [(name, load_scenario(name).description) for name in builtin_scenarios()], labels=2)
    click.echo()
    print_table(["policy", ""], [(name, _describe_policy(name)) for name in sorted(registered_policies())], labels=2)
    click.echo()
    print_table(["predictor", ""], [(name, _summary(kind)) for name, kind in PREDICTORS.items()], labels=2)


def _describe_policy(name: str) -> str:
    try:
        return _summary(registered_policies()[name].load())
    except Exception as error:  # someone else's broken package must not hide the rest
        return f"cannot be loaded: {type(error).__name__}: {error}"


def _summary(described: object) -> str:
    return (inspect.getdoc(described) or "").partition("\n")[0]
