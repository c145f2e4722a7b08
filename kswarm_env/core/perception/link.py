"""Clusters, and the radio through which their members know each other.

Each UAV sends its belief at every step. On a poor link a message arrives late, or for one receiver not at all, and the
cluster is made of the UAVs whose last message put them within its radius.
"""

import math

from kswarm_env.core.search.nearby import batches, split, uavs_near
from kswarm_env.core.search.ranking import rank
from kswarm_env.core.state import BATCH, NOBODY, Adverse, State
from kswarm_env.machinery.arrays import Record
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.streams import LINK, derive, label_of, scramble, unit_interval
from kswarm_env.machinery.vectors import distance_squared, load

LINK_MEMORY = 2.0  # s of silence after which a neighbour is forgotten


def message_memory(delay: float, dt: float) -> int:
    """Return for how many steps after it was sent a message still counts, on a link with a delay in s."""
    return sum(math.ceil(seconds / dt - 1e-6) for seconds in (delay, LINK_MEMORY))


@inline
def _last_heard(world: State, sender: int, receiver: int) -> int:
    """Return the step of the newest message that has arrived and is not forgotten, or -1."""
    now, key = world.clock.step, derive(world.clock.noise_key, LINK)
    for step in range(now - world.rules.link_delay, max(now - len(world.sent), -1), -1):
        if unit_interval(scramble(key ^ label_of(step, int(sender), receiver))) >= world.rules.link_loss:
            return step
    return -1


@inline
def consider(world: State, index: int, other: int, known: Record) -> None:
    """Rank another UAV in a UAV's cluster, if what is `known` of it puts it nearer than the cluster radius."""
    uav, apart = world.uavs[index], distance_squared(load(known.pose), load(world.beliefs[index].pose))
    if apart < world.rules.cluster_radius**2:
        keys = world.cluster_keys[index % BATCH]
        uav.cluster_size = rank(world.neighbours[index], keys, int(uav.cluster_size), other, apart)


@inline
def empty_cluster(world: State, index: int) -> None:
    uav = world.uavs[index]
    while uav.cluster_size:
        uav.cluster_size -= 1
        world.neighbours[index, uav.cluster_size] = NOBODY


@subroutine
def _exchange_messages(world: State) -> None:
    """Send every UAV's belief, find the clusters by what has arrived, and keep their members' messages."""
    now, kept = world.clock.step, len(world.sent)
    for index, belief in enumerate(world.beliefs):
        world.sent[now % kept, index] = belief
    for batch in batches(world):
        for pair in uavs_near(world, batch, world.rules.link_reach):
            index, other = split(batch, pair)
            step = _last_heard(world, other, index)
            if step >= 0:
                consider(world, index, other, world.sent[step % kept, other])
    for index, uav in enumerate(world.uavs):
        for place, member in enumerate(world.neighbours[index, : uav.cluster_size]):
            step = _last_heard(world, member, index)
            world.received[index, place] = world.sent[step % kept, member]
            world.received[index, place].age = now - step


@inline
def find_clusters(world: State, adverse: Adverse) -> None:
    """List each UAV's cluster C_k."""
    for index in range(len(world.uavs)):
        empty_cluster(world, index)
    if adverse is not None and world.rules.poor_link:
        _exchange_messages(world)
        return
    for batch in batches(world):
        for pair in uavs_near(world, batch, world.rules.link_reach):
            index, other = split(batch, pair)
            consider(world, index, other, world.beliefs[other])
