"""A forecaster's training run and its folder. It goes in rounds, and can be resumed after any of them."""

import hashlib
import json
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from kswarm_agents.forecaster.examples import Examples, Pool, draw_examples, generated_pool, recorded_pool
from kswarm_agents.forecaster.network import Lifting
from kswarm_agents.forecaster.recordings import Recorded
from kswarm_agents.forecaster.settings import FROM_NOTHING, TO_FIT, ForecasterSettings, Progress
from kswarm_baselines.predictors.learned.weights import SHIPPED, file_arrays, read_arrays, read_weights
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.zips import write_arrays

WEIGHTS, LAST = "forecaster.npz", "last.npz"
_BATCH, _ROUND = 4096, 128  # examples in a step, and steps in a round
_PASSES, _GROUP = 2, 8  # drawing an example costs half as much as learning from it, so a group of batches is used twice
_TRACKS, _RENEWED = 16_000, 8  # generated at a time at most, and the rounds that they serve
_CHECKED = 8192  # examples
_HIDDEN_RATE, _OTHER_RATE, _FITTING = 0.006, 1e-3, 0.25  # learning rates, and the share of them that fitting uses
_WARM_UP, _COOLING = 40, 0.6  # steps over which the rates rise, and the last share of the run, over which they fall
_QUICK_BFLOAT16 = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()  # elsewhere it is slower than float32


class Run:
    """A new run, or the one that `out` already holds. Nothing is written until all input has been checked."""

    def __init__(self, settings: ForecasterSettings, recorded: Recorded | None, out: Path) -> None:
        self._settings, self._recorded, self._out = settings, recorded, out
        self._budget = settings.examples or (TO_FIT if recorded else FROM_NOTHING)
        self._batch = min(_BATCH // 4 if recorded else _BATCH, self._budget)
        self._steps, self._step = math.ceil(self._budget / self._batch), 0
        tracks = (
            hashlib.sha256(np.concatenate([*recorded.taught, *recorded.held_back]).tobytes()).hexdigest()
            if recorded
            else None
        )
        self._recipe = {"seed": settings.seed, "tracks": tracks, "batch": self._batch}
        self._least_loss = math.inf
        resuming = (out / LAST).exists()
        if not resuming and (out / WEIGHTS).exists():
            raise KSwarmError(f"{out} holds {WEIGHTS} but no {LAST} to resume from; choose another folder")
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(settings.seed)
            self._lifting = Lifting(read_weights(out / LAST if resuming else SHIPPED) if resuming or recorded else None)
        *hidden, last = self._lifting.layers
        self._optimisers = (
            torch.optim.Muon([layer.weight for layer in hidden], weight_decay=0.02),
            torch.optim.Adam([last.weight, *(layer.bias for layer in self._lifting.layers)], betas=(0.9, 0.99)),
        )
        if resuming:
            self._resume()

    def train(self, report: Callable[[Progress], None]) -> Path:
        """Spend what is left of the budget, and return the path of the weights that did best."""
        threads = torch.get_num_threads()
        try:
            torch.set_num_threads(self._settings.threads)
            self._train(report)
        finally:
            torch.set_num_threads(threads)
        return self._out / WEIGHTS

    def _train(self, report: Callable[[Progress], None]) -> None:
        tracks, random = min(_TRACKS, 64 + self._budget // 500), self._random(0)
        source = recorded_pool(self._recorded.held_back) if self._recorded else generated_pool(random, tracks // 4)
        checks = draw_examples(source, self._lifting.encoder, random, min(_CHECKED, self._budget))
        if (self._out / WEIGHTS).exists():  # scored afresh, since another budget has other checks
            with torch.random.fork_rng(devices=[]), torch.no_grad():
                self._least_loss = float(Lifting(read_weights(self._out / WEIGHTS)).losses(checks).total)
        self._out.mkdir(parents=True, exist_ok=True)
        report(self._check_and_save(checks))
        while self._step < self._steps:
            era = self._step // (_ROUND * _RENEWED)
            pools = [generated_pool(self._random(1, era), tracks)]
            # Generated motion stays in the mix, so that a small recording is not learnt by heart.
            pools += [recorded_pool(self._recorded.taught)] if self._recorded else []
            while self._step < min(self._steps, (era + 1) * _ROUND * _RENEWED):
                self._learn_round(pools)
                report(self._check_and_save(checks))

    def _random(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self._settings.seed, *keys])

    def _learn_round(self, pools: list[Pool]) -> None:
        random, end = self._random(2, self._step), min(self._steps, (self._step // _ROUND + 1) * _ROUND)
        while self._step < end:
            sources = [pools[index % len(pools)] for index in range(min(_GROUP, end - self._step))]
            batches = [draw_examples(pool, self._lifting.encoder, random, self._batch) for pool in sources]
            for batch in (batches * _PASSES)[: end - self._step]:
                self._learn(batch)

    def _learn(self, batch: Examples) -> None:
        share = min((self._step + 1) / min(_WARM_UP, self._steps / 10), 1.0, (1 - self._step / self._steps) / _COOLING)
        self._lifting.zero_grad()
        self._lifting.losses(batch, _QUICK_BFLOAT16).total.backward()
        torch.nn.utils.clip_grad_norm_(self._lifting.parameters(), 1.0)
        for optimiser, rate in zip(self._optimisers, (_HIDDEN_RATE, _OTHER_RATE), strict=True):
            optimiser.param_groups[0]["lr"] = share * rate * (_FITTING if self._recorded else 1.0)
            optimiser.step()
        self._step += 1

    def _check_and_save(self, checks: Examples) -> Progress:
        with torch.no_grad():
            loss, error, coverage = map(float, self._lifting.losses(checks))
        if not math.isfinite(loss):
            raise KSwarmError(f"training diverged; {self._out} keeps what it had reached before")
        weights = self._lifting.weights()
        if loss < self._least_loss:
            self._least_loss = loss
            write_arrays(self._out / WEIGHTS, file_arrays(weights))
        moments = {
            f"moment/{which}/{index}/{name}": value.numpy()
            for which, optimiser in enumerate(self._optimisers)
            for index, state in optimiser.state_dict()["state"].items()
            for name, value in state.items()
        }
        about = json.dumps({"recipe": self._recipe, "step": self._step})
        write_arrays(self._out / LAST, file_arrays(weights, rounded=False) | moments | {"run": about})
        return Progress(min(self._step * self._batch, self._budget), self._budget, error, coverage)

    def _resume(self) -> None:
        arrays = read_arrays(self._out / LAST)
        try:
            about = json.loads(str(arrays["run"]))
            recipe, self._step = dict(about["recipe"]), int(about["step"])
            for which, optimiser in enumerate(self._optimisers):
                saved = optimiser.state_dict()
                for key in (key for key in arrays if key.startswith(f"moment/{which}/")):
                    index, name = key.split("/")[2:]
                    saved["state"].setdefault(int(index), {})[name] = torch.tensor(arrays[key])
                optimiser.load_state_dict(saved)
        except (KeyError, TypeError, ValueError):
            raise KSwarmError(f"{self._out / LAST} is not the record of a forecaster's training") from None
        for key, what in (
            ("seed", "another seed"),
            ("tracks", "other tracks or another rate"),
            ("batch", "another budget"),
        ):
            if recipe.get(key) != self._recipe[key]:
                raise KSwarmError(
                    f"{self._out} holds a run with {what}; repeat its settings to resume it, or choose another folder"
                )
