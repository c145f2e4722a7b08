"""Domain randomisation: what each episode draws from a scenario's `randomize`, and where that goes in its world."""

import zlib

import numpy as np

from kswarm_env.core.state import RECORDED, State
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import RANDOMIZE, derive, unit_interval
from kswarm_env.scenario import Scenario, load_scenario

_RULES = {"sensing.dropout": "dropout", "link.loss": "link_loss", "vehicle.gusts": "gusts"}
_AIRFRAMES = {"vehicle.response_time": "response_time", "vehicle.max_acceleration": "max_acceleration"}


def at_its_most(scenario: Scenario) -> Scenario:
    """Return the scenario with each range at its high end. Arrays and searches are sized for that."""
    highs = {key: high for key, (_, high) in scenario.randomize.by_key().items()}
    if "num_obstacles" in highs:  # that shorthand would drop the group at 0
        highs["obstacles.0.count"] = highs.pop("num_obstacles")
    if "speed" in highs and scenario.uavs:
        highs |= {
            f"uavs.{index}.speed": each.speed * highs["speed"] / scenario.speed
            for index, each in enumerate(scenario.fleet)
            if each.speed
        }
    return load_scenario(scenario, **highs)


def drawn_values(scenario: Scenario, seeds: Array) -> dict[str, Array]:
    """Return the values (E,) of uint64 `seeds`, by key. Each is uniform, and does not depend on the other keys."""
    values = {}
    for key, (low, high) in scenario.randomize.by_key().items():
        shares = unit_interval(derive(derive(seeds, RANDOMIZE), zlib.crc32(key.encode())))
        whole = key == "num_obstacles"
        values[key] = low + ((high - low + 1) * shares).astype(int) if whole else low + (high - low) * shares
    return values


def randomize(scenario: Scenario, most: Scenario, state: State, which: Array, seeds: Array) -> None:
    """Give the listed worlds their seeds' values. Their obstacles have just been laid out for the `most` of each."""
    for key, values in drawn_values(scenario, seeds).items():
        column = values[:, None]
        if key in _RULES:
            state.rules[_RULES[key]][which] = values
        elif key in _AIRFRAMES:
            state.true_airframes[_AIRFRAMES[key]][which] = column
        elif key in ("speed", "turn_rate"):
            state.true_airframes[key][which] = column * (state.airframes[key] / getattr(scenario, key))
        elif key == "vehicle.latency":
            state.rules["latency"][which] = np.rint(values / scenario.dt)
        elif key == "noise_scale":
            for field in ("noise", "noise_per_metre"):
                state.rules[field][which] = values * getattr(scenario.sensing, field)
        elif key == "obstacle_speed_scale":
            state.obstacles["speed"][which] *= column / (most.obstacle_speed_scale or 1.0)
        else:  # those beyond the number drawn replay a recording of nothing
            episodes, surplus = (np.arange(most.obstacles[0].count) >= column).nonzero()
            state.obstacles["motion"][which[episodes], surplus] = RECORDED
