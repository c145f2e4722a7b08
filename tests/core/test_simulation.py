import copy
import pickle

import numpy as np
import pytest
from support import random_actions, started


def test_actions_of_any_layout_fly_alike_once_the_types_are_no_longer_looked_at():
    plain, odd = started("clutter", 3).worlds, started("clutter", 3).worlds
    forms = [np.array, np.asfortranarray, lambda a: a.astype(np.int8), lambda a: a.repeat(2, axis=1)[:, ::2]]
    for form, actions in zip(forms, random_actions(4, 3, 8), strict=True):
        plain.step(actions)
        odd.step(form(actions))
        np.testing.assert_array_equal(plain.observations, odd.observations)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_in_flight_steps_its_own_arrays(clone):
    env, (first, *later) = started("clutter", 2), random_actions(4, 2, 8)
    env.step(first)
    twin = clone(env)
    for actions in later:
        np.testing.assert_equal(env.step(actions), twin.step(actions))
        np.testing.assert_array_equal(env.worlds.state.poses, twin.worlds.state.poses)


def test_a_slice_that_is_kept_of_old_observations_stays_as_it_was():
    env = started("clutter", 64)
    kept = [(row := env.step(actions)[0][5], row.copy()) for actions in random_actions(6, 64, 8)]
    for row, original in kept:
        np.testing.assert_array_equal(row, original)
