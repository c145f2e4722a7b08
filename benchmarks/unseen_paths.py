"""Flies `rush` with its obstacles on kinds of closed path that `koopman-learned` was not trained on.

Each episode has paths of its own, drawn from its seed.
"""

import click
import numpy as np

from kswarm_baselines.forecasting.unseen import UNSEEN, unseen_rush
from kswarm_cli.printing import print_table
from kswarm_env.benchmark.statistics import rate_interval
from kswarm_env.evaluation.flight import evaluate


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--policy", "policies", multiple=True, default=["smpc", "smpc,predictor=koopman-learned"])
@click.option("--family", "families", multiple=True, type=click.Choice(list(UNSEEN)), default=list(UNSEEN))
@click.option("--episodes", type=click.IntRange(1), default=100)
@click.option("--seed", type=click.IntRange(0), default=1_000_000, help="That of the first episode.")
def main(policies: list[str], families: list[str], episodes: int, seed: int) -> None:
    scenarios, rows = {each: unseen_rush(each, families) for each in range(seed, seed + episodes)}, []
    for policy in policies:
        uavs = [evaluate(scenario, policy, [each])[0].uavs for each, scenario in scenarios.items()]
        successes = np.array([episode.success.mean() for episode in uavs])
        low, high = rate_interval(successes)
        collisions = np.mean([episode.collided for episode in uavs])
        rows.append([policy, f"{successes.mean():.1%}", f"{low:.1%} to {high:.1%}", f"{collisions:.1%}"])
    print_table(["policy", "success", "95% interval", "collisions"], rows)


if __name__ == "__main__":
    main()
