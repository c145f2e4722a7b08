"""Chooses the episodes to show, and those among them that are worth flying again for a replay."""

import re
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kswarm_env.inputs.shell import command_line
from kswarm_env.report.reading import read_scores
from kswarm_env.report.scores import Score

ReplayKey: TypeAlias = tuple[str, str, int]  # scenario, policy, seed

WORST_EPISODES = 3  # of each policy in each scenario
_MAX_REPLAYS = 300  # each takes 5 to 20 kB
_MAX_BYTES = 2**29  # of recorded episodes in memory
_MIN_SECONDS, _TIME_SHARE = 30.0, 0.1  # replays may take this long, or this share of the benchmark's own time
_SECONDS_PER_UAV_STEP = 1e-5  # to step, record and pack, beside the decision


class Case(NamedTuple):
    """One of a policy's worst episodes."""

    rank: int  # 0 is the worst
    seed: int
    scores: tuple[Score, ...]  # the policy's, then the reference's if it flew this seed

    def keys(self) -> list[ReplayKey]:
        """Return what names the replay of each side."""
        return [(score.scenario, score.policy, self.seed) for score in self.scores]


def worst_cases(scores: list[Score]) -> list[Case]:
    """Return each policy's worst episodes: most UAVs collided, then fewest succeeded, then least distance."""
    references, cases = {score.scenario: score for score in scores if score.is_reference}, []
    for score in scores:
        least = np.fmin(score.obstacle_distances, score.uav_distances)
        worst = np.lexsort((least, score.successes, -score.collisions))[:WORST_EPISODES]
        reference = references.get(score.scenario, score)
        for rank, seed in enumerate(score.seeds[index] for index in worst):
            paired = reference is not score and seed in reference.seeds
            cases.append(Case(rank, seed, (score, reference) if paired else (score,)))
    return cases


def replays_wanted(results: dict[str, Any]) -> list[ReplayKey]:
    """Return the episodes that the report would replay, as far as its budgets of time and size go.

    Every policy's worst episode comes before anyone's second worst, and the cheap ones before the dear.
    """
    scores = read_scores(results)
    seconds = max(_MIN_SECONDS, _TIME_SHARE * sum(_seconds(score) * len(score.seeds) for score in scores))
    left = np.array([seconds, _MAX_BYTES, _MAX_REPLAYS])
    wanted: dict[ReplayKey, None] = {}
    for case in sorted(worst_cases(scores), key=lambda case: (case.rank, sum(map(_seconds, case.scores)))):
        # A policy whose reference is too slow to fly again is still shown, alone.
        for key, score in zip(case.keys(), case.scores, strict=True):
            cost = np.array([_seconds(score), 100 * score.uav_steps, 1]) * (key not in wanted)
            if (cost > left).any():
                break
            left, wanted[key] = left - cost, None
    return list(wanted)


def _seconds(score: Score) -> float:
    return score.uav_steps * (score.decision_time + _SECONDS_PER_UAV_STEP)


def run_line(score: Score, seed: int) -> str:
    """Return the shell command that flies an episode again, into a folder of its own."""
    name = re.sub(r"[^A-Za-z0-9_=.]+", "-", f"{score.scenario}-{score.policy}").strip("-.")
    options = {"--scenario": score.scenario, "--policy": score.policy, "--seed": str(seed)}
    words = [word for pair in options.items() for word in pair]
    return command_line(["kswarm", "run", *words, "--out", f"runs/{name[-120:]}-{seed}"])
