"""Easier forms of the scenarios, to be flown first."""

from collections.abc import Sequence

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.settings import parse_spec
from kswarm_env.scenario import Scenario, load_scenario
from kswarm_env.views.curriculum import SwitchingWorlds

_PASS_MARK = 0.8  # the share of flights that must succeed
_EXAM = 256  # flights
_LATEST = 0.5  # of the budget, by which all the stages are over


class Curriculum:
    """Each of the `stages` is text such as `"obstacle_speed_scale=0.5"`, which changes all the scenarios.

    A stage ends when most of its flights succeed, or when it has had its share of the budget's first half.
    """

    def __init__(self, stages: Sequence[str], scenarios: Sequence[Scenario]) -> None:
        self._stages = [[_eased(scenario, stage) for scenario in scenarios] for stage in stages] + [list(scenarios)]
        self.state = [0.0, 0.0, 0.0]  # the stage, and the flights and successes of its current exam

    @property
    def stage(self) -> int:
        return int(self.state[0])

    @property
    def scenarios(self) -> list[Scenario]:
        """Those to fly now."""
        return self._stages[self.stage]

    def update(self, flights: float, successes: float, spent: float) -> bool:
        """Take in a round's flights, and the share of the budget that is `spent`. Say whether a new stage begins."""
        stage, flights, successes = self.stage, self.state[1] + flights, self.state[2] + successes
        easier = len(self._stages) - 1
        passed = flights >= _EXAM and successes >= _PASS_MARK * flights
        moves_on = stage < easier and (passed or spent >= _LATEST * (stage + 1) / easier)
        self.state = [stage + moves_on, 0.0, 0.0] if moves_on or flights >= _EXAM else [stage, flights, successes]
        return moves_on


def _eased(scenario: Scenario, stage: str) -> Scenario:
    name, changes = parse_spec(f"stage,{stage}")
    if name != "stage" or not changes:
        raise KSwarmError(f"a stage of a curriculum is key=value, such as obstacle_speed_scale=0.5, not {stage!r}")
    eased = load_scenario(scenario, **changes)
    SwitchingWorlds(scenario, 1).plan(eased)  # refuses one with other spaces now, and not when its turn comes
    return eased
