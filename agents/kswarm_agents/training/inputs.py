"""Hashes what a run's settings name, so that it does not resume across an edit."""

import os
from collections.abc import Sequence
from pathlib import Path

from kswarm_agents.datasets.reading import dataset_digest
from kswarm_agents.pretrained import SHIPPED
from kswarm_agents.training.settings import CloningSettings, DaggerSettings, TrainingSettings
from kswarm_env.scenario import Scenario
from kswarm_env.shards.sources import Fingerprint, digest, scenario_digest


def input_digests(settings: TrainingSettings, scenarios: Sequence[Scenario]) -> dict[str, str]:
    """Return a hash of the contents behind each setting that the run uses."""
    found = {"scenario": "".join(map(scenario_digest, scenarios))}
    # A run that has begun no longer needs its first weights, so they may be gone.
    if settings.init and os.path.isfile(init := SHIPPED.get(settings.init, settings.init)):
        found["init"] = digest([Path(init)])
    if isinstance(settings, CloningSettings):
        if settings.data:
            found["data"] = dataset_digest(settings.data)
        if settings.expert and (isinstance(settings, DaggerSettings) or not settings.data):
            found["expert"] = Fingerprint(scenarios[0], settings.expert).text
    return found
