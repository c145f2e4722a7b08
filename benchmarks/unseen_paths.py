"""Flies `rush` with its obstacles on kinds of closed path that `koopman-learned` was not trained on.

Each episode has paths of its own, drawn from its seed: from the smooth families, and then from the sharp ones.
"""

import itertools

import click
import numpy as np

from kswarm_baselines.forecasting.unseen import HELD_OUT, SHARP, UNSEEN, unseen_rush
from kswarm_cli.printing import print_table
from kswarm_env.benchmark.statistics import rate_interval
from kswarm_env.evaluation.flight import evaluate


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--policy", "policies", multiple=True, default=["smpc", "smpc,predictor=koopman-learned"])
@click.option("--family", "families", multiple=True, type=click.Choice(list(HELD_OUT)), help="Draw from these only.")
@click.option("--each", is_flag=True, help="Fly each family by itself.")
@click.option("--episodes", type=click.IntRange(1), default=100)
@click.option("--seed", type=click.IntRange(0), default=1_000_000, help="That of the first episode.")
def main(policies: list[str], families: list[str], each: bool, episodes: int, seed: int) -> None:
    mixes = {", ".join(families): families} if families else {"smooth": list(UNSEEN), "sharp": list(SHARP)}
    if each:
        mixes = {family: [family] for mix in mixes.values() for family in mix}
    seeds, rows = range(seed, seed + episodes), []
    for policy, (name, mix) in itertools.product(policies, mixes.items()):
        uavs = [evaluate(unseen_rush(one, mix), policy, [one])[0].uavs for one in seeds]
        successes = np.array([episode.success.mean() for episode in uavs])
        low, high = rate_interval(successes)
        collisions = np.mean([episode.collided for episode in uavs])
        rows.append([policy, name, f"{successes.mean():.1%}", f"{low:.1%} to {high:.1%}", f"{collisions:.1%}"])
    print_table(["policy", "paths", "success", "95% interval", "collisions"], rows, labels=2)


if __name__ == "__main__":
    main()
