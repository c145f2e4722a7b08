"""Each view behind one interface, for tests that hold for all of them."""

import gymnasium
import numpy as np

import kswarm_env


def hover(observations):
    return np.zeros(len(observations), int)


class Driver:
    """Flies one action with `uav_0` of every world, and reports that of the first. The other UAVs hover."""

    def __init__(self, scenario, **keys):
        self.env = self.make(scenario, **keys)

    @property
    def worlds(self):
        return self.env.worlds

    def actions(self, action):
        return np.broadcast_to(action * (np.arange(self.worlds.num_uavs) == 0), self.worlds.shape)

    def step(self, action):
        """Return the observation that the step ended in, the reward, and whether the episode is over."""
        raise NotImplementedError

    def terms(self):
        return {name: np.ravel(values)[0] for name, values in self.env.reward_terms().items()}

    def begin_next(self):
        """Go on to the next episode as this view's users do, and return its first observation."""
        return self.reset()

    def finish(self):
        steps = [self.step(1)]
        while not steps[-1][2]:
            steps.append(self.step(1))
        return steps


class Parallel(Driver):
    make = staticmethod(kswarm_env.parallel_env)

    def space(self):
        return self.env.observation_space("uav_0")

    def reset(self, seed=None, options=None):
        return self.env.reset(seed=seed, options=options)[0]["uav_0"]

    def step(self, action):
        actions = dict(zip(self.env.possible_agents, self.actions(action)[0], strict=True))
        observations, rewards, *_ = self.env.step(actions)
        return observations["uav_0"], rewards["uav_0"], not self.env.agents

    def terms(self):
        return self.env.reward_terms()["uav_0"]


class Aec(Parallel):
    make = staticmethod(kswarm_env.env)

    def reset(self, seed=None, options=None):
        self.env.reset(seed=seed, options=options)
        return self.env.observe("uav_0")

    def step(self, action):
        for each in self.actions(action)[0]:
            self.env.step(each)
        ended = self.env.terminations["uav_0"] or self.env.truncations["uav_0"]
        return self.env.observe("uav_0"), self.env.rewards["uav_0"], ended


class Single(Driver):
    def make(self, scenario, **keys):
        return gymnasium.make("KSwarm-v0", scenario=scenario, **{"teammates": hover} | keys).unwrapped

    def space(self):
        return self.env.observation_space

    def reset(self, seed=None, options=None):
        return self.env.reset(seed=seed, options=options)[0]

    def step(self, action):
        observation, reward, terminated, truncated, _ = self.env.step(action)
        return observation, reward, terminated or truncated


class Vector(Driver):
    def make(self, scenario, **keys):
        return gymnasium.make_vec("KSwarm-v0", 2, scenario=scenario, **{"teammates": hover} | keys)

    def space(self):
        return self.env.single_observation_space

    def reset(self, seed=None, options=None):
        return self.env.reset(seed=seed, options=options)[0][0]

    def step(self, action):
        observations, rewards, terminated, truncated, _ = self.env.step([action] * 2)
        return observations[0], rewards[0], terminated[0] or truncated[0]

    def begin_next(self):
        return self.step(0)[0]


class Batch(Vector):
    def make(self, scenario, **keys):
        return kswarm_env.BatchEnv(scenario, 2, **keys)

    def reset(self, seed=None, options=None):
        return super().reset(seed, options)[0]

    def step(self, action):
        observations, rewards, _, _, info = self.env.step(self.actions(action))
        self.latest, ended = observations[0, 0], 0 in info["ended"]
        return info["final_observation"][0, 0] if ended else self.latest, rewards[0, 0], ended

    def begin_next(self):
        return self.latest


class Sb3(Batch):
    def make(self, scenario, **keys):
        return kswarm_env.sb3_vec_env(scenario, 2, **keys)

    def space(self):
        return self.env.observation_space

    def reset(self, seed=None, options=None):
        self.env.seed(seed)
        self.env.set_options(options)
        return self.env.reset()[0]

    def step(self, action):
        observations, rewards, dones, infos = self.env.step(self.actions(action).ravel())
        self.latest = observations[0]
        return infos[0].get("terminal_observation", self.latest), rewards[0], dones[0]


VIEWS = [Parallel, Aec, Single, Vector, Batch, Sb3]
