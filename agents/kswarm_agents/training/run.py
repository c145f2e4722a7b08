"""A training run and its folder: the budget, validation, checkpoints, logs and resuming."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch

from kswarm_agents.files.checkpoints import Checkpoint, read_checkpoint, save_checkpoint
from kswarm_agents.inference.forward import Network, width_of
from kswarm_agents.pretrained import SHIPPED
from kswarm_agents.training.events import EventLog
from kswarm_agents.training.history import (
    Listener,
    Spent,
    Validation,
    best_steps,
    plot_curve,
    validate_policy,
    write_csv,
)
from kswarm_agents.training.imitation import LABELS
from kswarm_agents.training.inputs import input_digests
from kswarm_agents.training.learner import Learner, Start
from kswarm_agents.training.network import DEFAULT_WIDTH, widened
from kswarm_agents.training.settings import TrainingSettings
from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.seeds import training_seed
from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import KSwarmError, unknown
from kswarm_env.machinery.threads import get_threads, limit_threads
from kswarm_env.scenario import Scenario, load_scenario
from kswarm_env.shards.sources import scenario_digest

BEST, LAST, PROGRESS, CURVE, EVENTS = "best.npz", "last.npz", "progress.csv", "curve.png", "tensorboard"
_CURVE_SECONDS = 60.0  # between drawings of the curve, each of which takes as long as a round does
_PACKAGES = ("kswarm", "stable-baselines3", "torch")


class Run:
    """A new run, or the one that `out` already holds. Nothing is written until all input has been checked."""

    def __init__(self, settings: TrainingSettings, out: Path) -> None:
        self.settings, self.out = settings, out
        self._scenarios = [_observing(load_scenario(scenario), settings) for scenario in settings.scenario]
        pairs = list(zip(settings.scenario, self._scenarios, strict=True))
        self._validated = {
            given if isinstance(given, str) else f"{scenario.name} #{index + 1}": scenario
            for index, (given, scenario) in enumerate(pairs)
        }
        scenarios = [given if isinstance(given, str) else scenario.model_dump(mode="json") for given, scenario in pairs]
        recipe = {"algorithm": settings.algorithm, **dict(settings), "scenario": scenarios}
        self._recipe = json.loads(json.dumps(recipe | {"validation_flights": settings.flights_to_validate()}))
        self._layout = Layout()
        self._inputs: dict[str, str] = {}
        self._events, self._drawn_at = EventLog(out / EVENTS), time.monotonic()
        self.spent = Spent()
        self.history: list[Validation] = []

    def _shared_layout(self) -> Layout:
        layouts = {label: Worlds(scenario, 1).layout for label, scenario in self._validated.items()}
        first = next(iter(layouts.values()))
        for label, layout in layouts.items():
            first.require(layout, f"the mix's scenario {label}")
        return first

    def _begin(self) -> Checkpoint | None:
        for name in (BEST, PROGRESS, CURVE, EVENTS, LABELS):
            if (self.out / name).exists():
                raise KSwarmError(f"{self.out} holds {name} but no {LAST} to resume from; choose another folder")
        init = self.settings.init
        if init is None:
            return None
        if init not in SHIPPED and not (os.path.exists(init) or Path(init).suffix or os.sep in init):
            raise unknown("trained policy", init, SHIPPED)
        checkpoint = widened(read_checkpoint(SHIPPED.get(init, init)), self._layout, init)
        weights = checkpoint.weights
        if self.settings.width not in (None, width_of(weights)):
            raise KSwarmError(f"{init} has width {width_of(weights)}, not {self.settings.width}")
        return checkpoint

    def _resume(self) -> Checkpoint:
        last = read_checkpoint(self.out / LAST)
        try:
            before, self.spent = dict(last.about["settings"]), Spent(**last.about["spent"])
            self.history = [Validation(**row) for row in last.about["history"]]
            inputs = dict(last.about.get("inputs", {}))
        except (KeyError, TypeError, ValueError):
            raise KSwarmError(f"{self.out / LAST} is not the record of a training run") from None
        usual = json.loads(json.dumps(dict(type(self.settings).model_validate({}))))
        before = usual | before  # a setting that came later had its default
        if self.settings.validation_flights is None:  # a new budget must not make the scores incomparable
            self._recipe["validation_flights"] = before["validation_flights"]
        for key, value in self._recipe.items():
            if key not in self.settings.free and before.get(key) != value:
                raise KSwarmError(
                    f"{self.out} holds a run with {key} {before.get(key)!r:.80}, not {value!r:.80}; "
                    "repeat its settings to resume it, or choose another folder"
                )
        if inputs.get("scenario") == "".join(scenario_digest(each, exact=True) for each in self._scenarios):
            del inputs["scenario"]  # version 0.2 hashed line ends too
        for key, value in self._inputs.items():
            if inputs.get(key, value) != value:
                raise KSwarmError(
                    f"{self.out} holds a run whose {key} had other contents; restore them to resume it, "
                    "or choose another folder"
                )
        self._layout.require(last.layout, self.out / LAST)
        self._inputs |= inputs
        return last

    def train(self, make_learner: Callable[[Start], Learner], on_progress: Listener | None = None) -> Path:
        """Spend what is left of the budget, and return the path of the best checkpoint."""
        with input_digests(self.settings, self._scenarios) as self._inputs:
            self._layout = self._shared_layout()
            origin = self._resume() if (self.out / LAST).exists() else self._begin()
            return self._train(origin, make_learner, on_progress)

    def _train(
        self, origin: Checkpoint | None, make_learner: Callable[[Start], Learner], on_progress: Listener | None
    ) -> Path:
        seed = training_seed(self.settings.seed, self.spent.steps)
        width = width_of(origin.weights) if origin else self.settings.width or DEFAULT_WIDTH
        with _isolated(seed, self.settings.threads):
            learner = make_learner(
                Start(self.settings, self._scenarios, width, self.spent.steps, seed, self.out, self._layout)
            )
            if origin:
                learner.restore(origin)
            self.out.mkdir(parents=True, exist_ok=True)
            self._save_last(learner)
            try:
                self._learn(learner, on_progress or (lambda share, rows: None))
            except KeyboardInterrupt:
                self._save_last(learner)
                self._draw_curve()
                raise
        self._draw_curve()
        return self.out / BEST

    def _learn(self, learner: Learner, report: Listener) -> None:
        wall, cpu = time.perf_counter() - self.spent.seconds, time.process_time() - self.spent.cpu_seconds
        share, stops = self._share(learner), self.settings.validations
        # A run may have been stopped just as it was due to validate.
        unscored = not self.history or (share == 1 and self.history[-1].steps < self.spent.steps)
        report(share, self._validate(learner) if unscored else [])
        while share < 1:
            learner.share = share
            steps, scalars = learner.learn_round(self.spent.steps, learner.learning_rate * (1 - share))
            self.spent = Spent(self.spent.steps + steps, time.perf_counter() - wall, time.process_time() - cpu)
            self._events.record(self.spent.steps, scalars)
            before, share = share, self._share(learner)
            report(share, self._validate(learner) if int(share * stops) > int(before * stops) else [])

    def _share(self, learner: Learner) -> float:
        """Return how much of the budget is used, from 0 to 1."""
        steps, minutes = self.settings.steps, self.settings.minutes
        if steps is None and minutes is None:
            steps = learner.default_steps
        return min(1.0, max(self.spent.steps / (steps or np.inf), self.spent.seconds / 60 / (minutes or np.inf)))

    def _validate(self, learner: Learner) -> list[Validation]:
        weights, flights = learner.policy.weights(), self._recipe["validation_flights"]
        network = Network(weights, "training diverged; lower the learning rate", self._layout)
        rows = [validate_policy(network, *named, flights, self.spent) for named in self._validated.items()]
        history = self.history + rows
        if best_steps(history) == self.spent.steps:
            save_checkpoint(self.out / BEST, Checkpoint(weights, self._about(history), layout=self._layout))
        self.history = history
        self._save_last(learner)
        for row in rows:
            scores = {name: getattr(row, name) for name in ("success_rate", "collision_rate", "time_to_goal")}
            named = {f"{name}/{row.scenario}": value for name, value in scores.items() if value is not None}
            self._events.record(row.steps, named)
        write_csv(history, self.out / PROGRESS)
        if time.monotonic() > self._drawn_at + _CURVE_SECONDS:
            self._draw_curve()
        return rows

    def _draw_curve(self) -> None:
        title, self._drawn_at = f"{self.settings.algorithm}, seed {self.settings.seed}: validation", time.monotonic()
        if self.history:
            plot_curve(self.history, title, self.out / CURVE)

    def _save_last(self, learner: Learner) -> None:
        save_checkpoint(
            self.out / LAST,
            Checkpoint(learner.policy.weights(), self._about(self.history), learner.memory(), self._layout),
        )

    def _about(self, history: list[Validation]) -> dict[str, Any]:
        return {
            "settings": self._recipe,
            "inputs": self._inputs,
            "spent": self.spent._asdict(),
            "history": [row._asdict() for row in history],
            "versions": {package: version(package) for package in _PACKAGES},
        }


def _observing(scenario: Scenario, settings: TrainingSettings) -> Scenario:
    if scenario.control != "modes":
        raise KSwarmError(f"kswarm train needs modes; on velocities, train SB3's SAC or PPO on {scenario.name} instead")
    more = [block for block in settings.observe if block not in scenario.observe]
    changes: dict[str, Any] = {"observe": [*scenario.observe, *more]} if more else {}
    changes |= {"observation": settings.observation} if settings.observation else {}
    return load_scenario(scenario, **changes)


@contextmanager
def _isolated(seed: int, threads: int | None) -> Iterator[None]:
    """Seed the global generators, which SB3 draws from, and set the thread counts; then put everything back."""
    numpy_state, torch_threads = np.random.get_state(), torch.get_num_threads()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]), limit_threads(threads or get_threads()):
            torch.set_num_threads(1)
            torch.default_generator.manual_seed(seed)
            np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
            yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        torch.set_num_threads(torch_threads)
