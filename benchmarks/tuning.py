"""A random search over a policy's settings, scored by mean success on seeds below 1,000.

    python benchmarks/tuning.py --policy rvo --scenario clutter --scenario swap --log runs/rvo.jsonl \\
        --vary margin=0.1:1.5 --vary weight=1:20:log --vary horizon=8,16,32

Each round keeps the best third of the settings, and flies them on three times as many episodes. With `--generations`,
the first round is repeated, each time within the ranges that its best quarter spans. Flights are logged as they end, so
the same command resumes.
"""

import json
import math
import time
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from kswarm_cli.printing import print_table
from kswarm_env import KSwarmError, load_scenario
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.inputs.settings import parse_spec, split_commas
from kswarm_env.machinery.arrays import Array
from kswarm_env.shards.fingerprint import Fingerprint
from kswarm_env.shards.sources import scenario_digest

TUNING_SEEDS = 1000
_CUT = 3


def draw(spec: str, generator: np.random.Generator) -> str:
    """Return key=value, drawn from key=a,b,c, key=low:high or key=low:high:log. Whole limits give whole values."""
    key, _, values = spec.partition("=")
    if len(choices := split_commas(values)) > 1:
        return f"{key}={choices[generator.integers(len(choices))]}"
    try:
        low, high, *scale = values.split(":")
        if scale == ["log"]:
            value = math.exp(generator.uniform(math.log(float(low)), math.log(float(high))))
        elif scale:
            raise ValueError(scale)
        elif (low + high).replace("-", "").isdigit():
            return f"{key}={generator.integers(int(low), int(high) + 1)}"
        else:
            value = generator.uniform(float(low), float(high))
    except ValueError:
        raise KSwarmError(f"--vary is key=a,b,c, key=low:high or key=low:high:log, not {spec!r}") from None
    return f"{key}={float(f'{value:.2g}')}"


def narrowed(spec: str, best: Sequence[str]) -> str:
    """Return a range cut to the values that some policies have. A list of choices stays as it is."""
    key, _, values = spec.partition("=")
    if len(split_commas(values)) > 1:
        return spec
    found = [parse_spec(policy)[1][key] for policy in best]
    return ":".join([f"{key}={min(found)}", str(max(found)), *values.split(":")[2:]])


class Log:
    """The flights so far, a line of JSON for each. Those of other code or another scenario are not reused."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        lines = path.read_text().splitlines() if path.exists() else []
        self._flown = {each["key"]: each for each in (json.loads(line) for line in lines if line.endswith("}"))}
        self._path, self.seconds = path, 0.0

    def successes(self, scenario: str, policy: str, seeds: range) -> float:
        """Return the sum over these episodes of the share of UAVs that succeeded."""
        loaded = load_scenario(scenario)
        key = f"{scenario} {policy} {seeds} {scenario_digest(loaded)} {Fingerprint(loaded, policy).text}"
        if key not in self._flown:
            started = time.process_time()
            total = sum(float(outcome.uavs.success.mean()) for outcome in evaluate(loaded, policy, seeds))
            self._flown[key] = {"key": key, "successes": total, "seconds": time.process_time() - started}
            with self._path.open("a") as file:
                file.write("\n" + json.dumps(self._flown[key]))  # a line that a kill cut short stays apart
        self.seconds += self._flown[key]["seconds"]
        return float(self._flown[key]["successes"])


def search(policies: Sequence[str], scenarios: Sequence[str], episodes: int, rounds: int, log: Log) -> dict[str, Array]:
    """Return the last round's policies, best first, with their success in % in each scenario. Print every round."""
    totals, flown = {policy: np.zeros(len(scenarios)) for policy in policies}, 0
    for left in reversed(range(rounds)):
        seeds = range(flown, max(1, episodes // _CUT**left))
        for policy, total in totals.items():
            total += [log.successes(scenario, policy, seeds) for scenario in scenarios]
        flown, ranked = seeds.stop, sorted(totals, key=lambda policy: -totals[policy].sum())
        title = f"{len(ranked)} settings, {flown} episodes each, {log.seconds:.0f} s of CPU so far"
        rates = {policy: 100 * totals[policy] / flown for policy in ranked}
        lines = (
            [policy, *(f"{rate:.1f}" for rate in (rates[policy].mean(), *rates[policy]))] for policy in ranked[:10]
        )
        print_table([title, "success %", *scenarios], lines)
        totals = {policy: totals[policy] for policy in ranked[: math.ceil(len(ranked) / _CUT)]}
    return rates


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--policy", required=True, help="With any settings that stay fixed.")
@click.option("--vary", multiple=True, required=True, help="key=a,b,c, key=low:high or key=low:high:log.")
@click.option("--scenario", "scenarios", multiple=True, required=True, help="Each counts alike.")
@click.option("--floor", default=0.0, help="The success, in %, that the winner must have in the first scenario.")
@click.option("--settings", type=click.IntRange(1), default=90, help="How many different ones to draw.")
@click.option("--generations", type=click.IntRange(1), default=1, help="How often to draw them.")
@click.option("--keep-defaults", is_flag=True, help="Let the policy as it is compete too.")
@click.option("--episodes", type=click.IntRange(1, TUNING_SEEDS), default=54, help="Of each scenario, from seed 0.")
@click.option("--rounds", type=click.IntRange(1), default=4, help="With 1, every setting flies every episode.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the draws.")
@click.option("--log", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The file of flights.")
def main(
    policy: str,
    vary: list[str],
    scenarios: list[str],
    floor: float,
    settings: int,
    generations: int,
    keep_defaults: bool,
    episodes: int,
    rounds: int,
    seed: int,
    log: Path,
) -> None:
    generator, flights, best = np.random.default_rng(seed), Log(log), []
    try:
        for left in reversed(range(generations)):
            draws = (",".join([policy, *(draw(spec, generator) for spec in vary)]) for _ in range(10 * settings))
            drawn = list(dict.fromkeys([*best, *draws]))[:settings]
            if left:
                ranked = search(drawn, scenarios, max(1, episodes // _CUT ** (rounds - 1)), 1, flights)
                best = list(ranked)[: max(2, settings // 4)]
                vary = [narrowed(spec, best) for spec in vary]
        finalists = search([policy] * keep_defaults + drawn, scenarios, episodes, rounds, flights)
    except KSwarmError as error:
        raise click.ClickException(str(error)) from None
    if not (passed := [name for name, rates in finalists.items() if rates[0] >= floor]):
        raise click.ClickException(f"none of the last round's settings has {floor:g}% in {scenarios[0]}")
    click.echo(f"Best: {passed[0]}")


if __name__ == "__main__":
    main()
