"""Radio messages, packets and velocity networks that an earlier release wrote still mean the same."""

import json

import numpy as np
import pytest
from support import FIXTURES

from kswarm_agents.files.mlp import load_mlp
from kswarm_env import Onboard
from kswarm_env.onboard.packets import unpack
from kswarm_env.onboard.radio import velocity_in

RADIO = json.loads((FIXTURES / "radio.json").read_text())


@pytest.mark.parametrize("kind", RADIO)
def test_a_stored_packet_holds_its_message_and_both_are_heard(kind):
    message, packet = np.array(RADIO[kind]["message"]), bytes.fromhex(RADIO[kind]["packet"])
    np.testing.assert_allclose(unpack(packet, 0.5), message, atol=0.005)
    np.testing.assert_array_equal(velocity_in(message), [0.5, -0.25, 0, 1] if kind == "velocity" else 0)
    for sent in (message, packet):
        shown = []
        onboard = Onboard(lambda seen, shown=shown: shown.append(seen[0]) or [0], "clutter,num_uavs=2")
        assert not onboard.tick(0.5, [1.5, -2], [0, 0], [0, 0], messages=[sent]).ignored
        assert shown[-1][20] == 1.0  # the first neighbour is present
        assert shown[-1][21] == pytest.approx(-0.5 / 1.5, abs=0.04)  # and half a metre behind


def test_a_stored_velocity_network_still_flies_along_the_goals_direction():
    observations = np.random.default_rng(0).uniform(-1, 1, (5, 75)).astype(np.float32)
    expected = np.tanh(np.column_stack([observations[:, :3], np.full(5, 0.5)]))
    np.testing.assert_allclose(load_mlp(FIXTURES / "velocity_v3.mlp")(observations), expected, atol=1e-6)
