import numpy as np
import pytest
from support import random_actions, started


@pytest.fixture(scope="session")
def observations():
    """Rows from a planar and a 3-D scenario, after enough random steps to be tilted and to know velocities."""
    rows = []
    for scenario in ("clutter", "clutter3d"):
        env = started(scenario, 16)
        for actions in random_actions(12, 16, 8):
            seen = env.step(actions)[0]
        rows.append(seen.reshape(16 * 8, -1))
    return np.concatenate(rows)


@pytest.fixture
def torch():
    pytest.importorskip("stable_baselines3")
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    yield torch
    torch.set_num_threads(before)


@pytest.fixture
def scrambled_model(torch):
    """A PPO model of our network, with weights large enough to have opinions."""
    import kswarm_env
    from kswarm_agents.training.ppo import make_ppo

    model = make_ppo(kswarm_env.sb3_vec_env("clutter"))
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.2)
    return model
