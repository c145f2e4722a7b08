"""Clusters, and the radio through which their members know each other.

Each UAV sends its state at every step. On a poor link a message arrives late, or for one receiver not at all, and the
cluster is made of the UAVs whose last word put them within its radius.
"""

import numpy as np

from kswarm_env.core.search.grid import rank
from kswarm_env.core.search.nearby import UAV_LIST
from kswarm_env.core.search.pairs import Squad, find_pairs, pair_at
from kswarm_env.core.state import NOBODY, SQUAD, Rough, State
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.lanes import load_lanes, norm_squared, store_lanes
from kswarm_env.machinery.processor import keep_rolled
from kswarm_env.machinery.streams import LINK, derive, scramble, unit_interval

LINK_MEMORY = 2.0  # s of silence after which a neighbour is forgotten


@inline
def _write_news(news: Record, source: Record, age: int) -> None:
    for axis in range(6):
        news.pose[axis] = source.pose[axis]
    store_lanes(news.velocity, load_lanes(source.velocity))
    news.action, news.age = source.action, age


@subroutine
def broadcast(world: State) -> None:
    """Send every UAV's state of this step."""
    for index, uav in enumerate(world.uavs):
        _write_news(world.sent[world.clock.step % len(world.sent), index], uav, 0)


@inline
def _last_heard(world: State, sender: int, receiver: int) -> int:
    """Return the step of the newest message that has arrived and is not forgotten, or -1."""
    now, key = world.clock.step, derive(world.clock.noise_key, LINK)
    for step in range(now - world.rules.link_delay, max(now - len(world.sent), -1), -1):
        draw = scramble(key ^ np.uint64((step << 40) | (int(sender) << 20) | int(receiver)))
        if unit_interval(draw) >= world.rules.link_loss:
            return step
    return -1


@inline
def consider(world: State, index: int, first: int, other: int, pose: Array) -> None:
    """Rank another UAV, known to be at `pose`, in the cluster of UAV `index` of the squad that begins at `first`."""
    uav, cluster = world.uavs[index], world.neighbours[index]
    apart = norm_squared(load_lanes(pose) - load_lanes(uav.pose))
    if apart < world.rules.cluster_radius**2:
        keys = world.ranking[int(index - first) * len(cluster) :]
        uav.cluster_size = rank(cluster, keys, int(uav.cluster_size), other, apart)


@subroutine
def _listen(world: State, first: int, count: int) -> None:
    """Rank the listed pairs by what has arrived, and keep that as the news of each UAV of the squad."""
    kept = len(world.sent)
    for row in range(count):
        index, other = pair_at(world.pairs, row, first)
        step = _last_heard(world, other, index)
        if step >= 0:
            consider(world, index, first, other, world.sent[step % kept, other].pose)
    for receiver in range(int(first), min(first + SQUAD, len(world.uavs))):
        for place in range(world.uavs[receiver].cluster_size):
            member = world.neighbours[receiver, place]
            step = _last_heard(world, member, receiver)
            _write_news(world.news[receiver, place], world.sent[step % kept, member], world.clock.step - step)


@inline
def _clear_from(cluster: Array, place: int) -> None:
    while place < len(cluster) and cluster[place] != NOBODY:
        cluster[place] = NOBODY
        place += 1


@inline
def find_cluster(world: State, rough: Rough, squad: Squad) -> None:
    """List the cluster C_k of each UAV of a squad: the others that are closer than the cluster radius."""
    for member in range(squad.first, squad.stop):
        keep_rolled()
        world.uavs[member].cluster_size = 0
    count = find_pairs(world, squad, UAV_LIST, world.uavs["pose"], world.rules.earshot**2)
    if rough is not None and world.rules.poor_link:
        _listen(world, squad.first, count)
    else:
        for row in range(count):
            index, other = pair_at(world.pairs, row, squad.first)
            consider(world, index, squad.first, other, world.uavs[other].pose)
    for member in range(squad.first, squad.stop):
        _clear_from(world.neighbours[member], int(world.uavs[member].cluster_size))
