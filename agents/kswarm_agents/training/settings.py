"""What a training run can be told. Each field is a keyword of its function and an option of `kswarm train`."""

import math
import os
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from kswarm_env.inputs.limits import MAX_SEED
from kswarm_env.inputs.settings import Settings

_LEAST_FLIGHTS, _MOST_FLIGHTS = 128, 1024
_USUAL_MINUTES = 8.0  # about what a default budget takes


def _as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_texts(value: Any) -> Any:
    return [_as_text(item) for item in (value if isinstance(value, list | tuple) else [value])]


Text = Annotated[str | None, BeforeValidator(_as_text)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


class TrainingSettings(Settings):
    """What all algorithms share."""

    algorithm: ClassVar[str]
    default_steps: ClassVar[int]
    # What may differ when a run is resumed.
    free: ClassVar[tuple[str, ...]] = ("steps", "minutes", "threads")

    scenario: Annotated[tuple[Any, ...], BeforeValidator(_as_texts)] = Field(("clutter",), min_length=1, max_length=64)
    observation: Text = Field(None, description="raw, compact or predictive, in place of the scenarios' own.")
    observe: Texts = Field((), description="A block to add to every scenario's observation; repeat for more.")
    seed: int = Field(0, ge=0, le=MAX_SEED, description="Draws the first weights and the training episodes.")
    steps: int | None = Field(None, ge=1, le=10**15, description="The budget in UAV-steps.")
    minutes: float | None = Field(None, gt=0, description="The budget in minutes; with steps, whichever ends first.")
    init: Text = Field(None, description="A checkpoint or a shipped policy to start from.")
    width: int | None = Field(None, ge=8, le=2048, description="Units in the network's trunk: 128, or those of init.")
    validations: int = Field(10, ge=1, le=10_000, description="How many times to validate and save.")
    validation_flights: int | None = Field(
        None, ge=1, le=10**7, description="UAVs flown in each scenario to validate: 1024, or fewer on a small budget."
    )
    threads: int | None = Field(None, ge=1, le=1024, description="The most threads to use; by default, all cores.")

    def flights_to_validate(self) -> int:
        """Return `validation_flights`, or else a number that keeps validation to a small share of a short run."""
        share = min((self.steps or math.inf) / self.default_steps, (self.minutes or math.inf) / _USUAL_MINUTES, 1.0)
        return self.validation_flights or max(round(share * _MOST_FLIGHTS), _LEAST_FLIGHTS)


class PPOSettings(TrainingSettings):
    """Those of `train_ppo`."""

    algorithm: ClassVar[str] = "ppo"
    default_steps: ClassVar[int] = 8_000_000

    rows: int = Field(1024, ge=1, le=2**16, description="UAVs flown at once, shared evenly by the scenarios.")
    rollout: int = Field(32, ge=2, le=4096, description="Steps of each row between updates.")
    learning_rate: float = Field(3e-3, gt=0, le=1, description="At the start; it falls evenly to 0.")
    batch_size: int = Field(1024, ge=2, le=2**20, description="Steps in a gradient step.")
    epochs: int = Field(2, ge=1, le=1000, description="Passes over each rollout.")
    gamma: float = Field(0.97, gt=0, le=1, description="The discount for one step.")
    entropy: float = Field(0.01, ge=0, le=10, description="The weight of the entropy bonus.")
    critic_rounds: int = Field(6, ge=0, description="With init, rollouts from which only the critic learns at first.")
    central_critic: bool = Field(False, description="A critic apart from the actor, that is told the true state.")
    cost_limit: float | None = Field(
        None, ge=0, description="Steps with a collision that a flight may have on average."
    )
    curriculum: Texts = Field(
        (), description="key=value,... that eases the scenarios at first; repeat for more stages."
    )
    shield: Text = Field(None, description="Train under the shield: override, mask or both.")


class CloningSettings(TrainingSettings):
    """Those of `train_bc`."""

    algorithm: ClassVar[str] = "bc"
    default_steps: ClassVar[int] = 500_000

    expert: Text = Field("smpc", description="The policy that labels the steps.")
    data: Text = Field(None, description="A folder from `kswarm collect` to learn from.")
    rows: int = Field(256, ge=1, le=2**16, description="UAVs flown at once, shared evenly by the scenarios.")
    rollout: int = Field(64, ge=1, le=4096, description="Steps of each row between updates.")
    learning_rate: float = Field(3e-3, gt=0, le=1, description="At the start; it falls evenly to 0.")
    batch_size: int = Field(512, ge=1, le=2**20, description="Steps in a gradient step.")
    epochs: int = Field(16, ge=1, le=10_000, description="Steps learnt from for each step of the budget.")
    temperature: float = Field(0.1, gt=0, le=100, description="Seconds of cost that make a label e times less likely.")
    regret: float = Field(1.0, ge=0, le=1000, description="The weight of the expected extra cost in the loss.")


class DaggerSettings(CloningSettings):
    """Those of `train_dagger`."""

    algorithm: ClassVar[str] = "dagger"
