import shutil

import numpy as np
import pytest

from kswarm_agents.datasets import collect, read_demonstrations
from kswarm_agents.datasets.reading import dataset_scenarios
from kswarm_env import KSwarmError

minari = pytest.importorskip("minari")


@pytest.mark.parametrize("blocks", ["", ",observe=motion"])
def test_a_combination_is_read_and_no_flight_counts_twice(blocks, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    scenarios = [f"{name},time_limit=1{blocks}" for name in ("rings", "swap")]
    for name, scenario in zip(("a-v0", "b-v0"), scenarios, strict=True):
        collect(scenario, "greedy", 1, 0, tmp_path, name=name, workers=1)
    expected = read_demonstrations(tmp_path)
    minari.combine_datasets([minari.load_dataset(name) for name in ("a-v0", "b-v0")], "both-v0")
    for folder in (tmp_path, tmp_path / "both-v0"):
        np.testing.assert_equal(read_demonstrations(folder), expected)
        assert dataset_scenarios(folder) == scenarios
    collect(scenarios[0], "greedy", 1, 0, tmp_path, name="a-v0", workers=1)
    shutil.rmtree(tmp_path / "a-v0")
    np.testing.assert_equal(read_demonstrations(tmp_path), expected)
    with pytest.raises(KSwarmError, match="--scenario"):
        dataset_scenarios(tmp_path)
    shutil.rmtree(tmp_path / "b-v0")
    if blocks:
        with pytest.raises(KSwarmError, match="keep one of its parts"):
            read_demonstrations(tmp_path)
    else:
        np.testing.assert_equal(read_demonstrations(tmp_path), expected)
