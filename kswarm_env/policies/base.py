"""What a policy is."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.actions import blank_actions, checked_actions
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.errors import PolicyError
from kswarm_env.machinery.arrays import Array


class Intentions(NamedTuple):
    """What the UAVs of one world expect, for drawing. The last axis is x, y, z."""

    plans: Array  # (N, points, 3) where each means to fly
    forecasts: Array  # (F, points, 3) where they expect the obstacles that they follow to go


class Policy(ABC):
    """Chooses actions for a batch of worlds. It is built as `cls(briefing, **settings)`.

    There is no reset: where `view.steps` is 0, a new episode begins. For results to replay, a world's actions must not
    depend on the other worlds of the batch.

    Attributes:
        control: What it returns, whatever the scenario's `control` is: `"modes"` or `"velocity"`.
        observation: The kind that it needs in `view.observations`, whatever the scenario asks for: `"raw"`,
            `"compact"` or `"predictive"`. None takes the scenario's.
        observe: Likewise its blocks: a list like the scenario's `observe`; or a `Layout`, which names the kind too, and
            whose widths are checked.
        upper_bound: Set it to be given `view.true_future`. Results then say that this is no fair rival.
        action_costs: Optional, after `act`: (W, N, 13) the cost of starting with each action; lower is better.
        infeasible: Optional, after `act`: (W, N) bool, where no plan met all constraints. The evaluator counts these.
        overridden: Optional, likewise: where a shield stepped in.
    """

    control: str = "modes"
    observation: str | None = None
    observe: Sequence[Any] | Layout | None = None
    upper_bound: bool = False
    action_costs: Array | None = None
    infeasible: Array | None = None
    overridden: Array | None = None

    def __init__(self, briefing: Briefing) -> None:
        self.briefing = briefing

    @abstractmethod
    def act(self, view: View) -> Array:
        """Return modes (W, N) or velocities (W, N, 4). Those of UAVs that are not `view.active` must be valid too."""

    def preferences(self, view: View) -> Array | None:
        """Return (W, N, 13) how well it likes each action, after `act`. A shield flies the best liked that is safe."""
        return None if (costs := self.action_costs) is None else -costs

    def message(self, world: int, uav: int) -> Array:
        """Return the numbers (m,) that a UAV sends along with its state after the last `act`, such as its plan.

        This and `hear` are for UAVs that each run an instance of their own, as in `Onboard`.
        """
        return np.zeros(0)

    def hear(self, world: int, uav: int, step: int, message: Array) -> None:  # noqa: B027
        """Take in what another instance's `message` gave for a UAV at a step. It is called before `act`."""

    def intentions(self, world: int) -> Intentions | None:
        """Return the plans and forecasts behind the last `act`, if there are any."""
        return None


class ObservationPolicy(Policy):
    """A function from observations (rows, size) to modes (rows,) or velocities (rows, 4).

    It may carry the attributes `control`, `observation` and `observe`. If it has a parameter `action_masks`, that gets
    (rows, 13) bool. If it has a method `logits` of the same arguments, those are its preferences.
    """

    def __init__(self, briefing: Briefing, function: Callable[..., Any]) -> None:
        super().__init__(briefing)
        self.function, self.observe = function, getattr(function, "observe", None)
        self.observation, self.control = getattr(function, "observation", None), getattr(function, "control", "modes")
        self._masks: Array | None = None
        with suppress(TypeError, ValueError):  # a compiled function may have no signature
            if "action_masks" in inspect.signature(function).parameters:
                self._masks = briefing.action_masks.astype(bool)

    def act(self, view: View) -> Array:
        actions = blank_actions(view.active.shape, self.control)
        actions[view.active] = checked_choice(self._call(self.function, view), (int(view.active.sum()),), self.control)
        return actions

    def preferences(self, view: View) -> Array | None:
        if not hasattr(self.function, "logits"):
            return None
        logits = np.zeros((*view.active.shape, NUM_ACTIONS))
        logits[view.active] = self._call(self.function.logits, view)
        return logits

    def _call(self, function: Callable[..., Any], view: View) -> Any:
        options = {} if self._masks is None else {"action_masks": self._masks[view.active.nonzero()[1]]}
        return function(view.observations[view.active], **options)


@contextmanager
def blaming_the_policy() -> Iterator[None]:
    """Turn whatever a policy raises into a `PolicyError`."""
    try:
        yield
    except PolicyError:
        raise
    except Exception as error:
        raise PolicyError(f"raised {type(error).__name__}: {error}") from error


def checked_choice(returned: Any, shape: tuple[int, ...], control: str = "modes") -> Array:
    """Return what a policy returned as valid actions, or blame the policy."""
    try:
        return checked_actions(returned, shape, control)
    except ValueError as error:
        raise PolicyError(f"returned bad actions: {error}") from None
