"""`kswarm list`."""

import inspect
from collections.abc import Callable

import click

from kswarm_baselines.predictors import PREDICTORS
from kswarm_cli.printing import print_table
from kswarm_env.core.observing.registry import block_names, find_block, find_encoder
from kswarm_env.policies.registry import registered_policies
from kswarm_env.scenario import builtin_scenarios, load_scenario
from kswarm_env.scenario.schema import OBSERVATIONS

CURRENT = "smpc-v3", "mppi", "ppo-v2", "shield", "orca", "cbf", "smpc-paper", "greedy", "random"
KEPT = "smpc-v2", "smpc", "smpc-paper-tuned", "rvo", "rvo-challenge", "dagger-v2", "dagger", "dagger-ppo", "ppo", "bc"


@click.command("list")
def command() -> None:
    """Show the scenarios, policies, predictors, observations and blocks that have names."""
    print_table(["scenario", ""], [(name, load_scenario(name).description) for name in builtin_scenarios()], labels=2)
    click.echo()
    others = sorted(registered_policies().keys() - {*CURRENT, *KEPT})
    for title, names in (("policy", [*CURRENT, *others]), ("kept for old scores", KEPT)):
        print_table([title, ""], [(name, _describe(name, _find_policy)) for name in names], labels=2)
        click.echo()
    print_table(["predictor", ""], [(name, _summary(kind)) for name, kind in PREDICTORS.items()], labels=2)
    click.echo()
    print_table(["observation", ""], [(name, _describe(name, find_encoder)) for name in OBSERVATIONS], labels=2)
    click.echo()
    print_table(["block", ""], [(name, _describe(name, find_block)) for name in block_names()], labels=2)


def _find_policy(name: str) -> object:
    return registered_policies()[name].load()


def _describe(name: str, find: Callable[[str], object]) -> str:
    try:
        return _summary(find(name))
    except Exception as error:  # someone else's broken package must not hide the rest
        return f"cannot be loaded: {type(error).__name__}: {error}"


def _summary(described: object) -> str:
    return (inspect.getdoc(described) or "").partition("\n")[0]
