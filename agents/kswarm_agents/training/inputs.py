"""Hashes what a run's settings name, so that it does not resume across an edit."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from kswarm_agents.datasets.reading import dataset_digest
from kswarm_agents.pretrained import SHIPPED
from kswarm_agents.training.settings import CloningSettings, DaggerSettings, TrainingSettings
from kswarm_env.scenario import Scenario
from kswarm_env.shards.fingerprint import fingerprinted
from kswarm_env.shards.sources import digest, scenario_digest


@contextmanager
def input_digests(settings: TrainingSettings, scenarios: Sequence[Scenario]) -> Iterator[dict[str, str]]:
    """Yield a hash of the contents behind each setting that the run inside the block uses."""
    found = {"scenario": "".join(map(scenario_digest, scenarios))}
    # A run that has begun no longer needs its first weights, so they may be gone.
    if settings.init and os.path.isfile(init := SHIPPED.get(settings.init, settings.init)):
        found["init"] = digest([Path(init)])
    pairs = [(scenario, "") for scenario in scenarios]
    if isinstance(settings, CloningSettings):
        if settings.data:
            found["data"] = dataset_digest(settings.data)
        if settings.expert and (isinstance(settings, DaggerSettings) or not settings.data):
            pairs.append((scenarios[0], settings.expert))
    with fingerprinted(pairs) as fingerprints:
        found["scenario's code"] = "".join(each.loaded for each in fingerprints[: len(scenarios)])
        yield found | ({"expert": fingerprints[-1].text} if len(pairs) > len(scenarios) else {})
