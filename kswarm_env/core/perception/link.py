"""Clusters, and the radio through which their members know each other.

Each UAV sends its state at every step. On a poor link a message arrives late, or for one receiver not at all, and the
cluster is made of the UAVs whose last word put them within its radius.
"""

import numpy as np

from kswarm_env.core.search.grid import rank
from kswarm_env.core.search.nearby import UAV_LIST, nearby
from kswarm_env.core.state import NOBODY, Rough, State
from kswarm_env.machinery.arrays import Record
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.lanes import load_lanes, norm_squared, store_lanes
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
def _consider(world: State, index: int, other: int, known: Record, count: int) -> int:
    """Rank another UAV, `known` to be at its pose, among the first `count` of the cluster. Return the new count."""
    apart = norm_squared(load_lanes(known.pose) - load_lanes(world.uavs[index].pose))
    if apart < world.rules.cluster_radius**2 and other != index:
        return rank(world.neighbours[index], world.ranking, count, other, apart)
    return count


@subroutine
def _listen(world: State, index: int) -> int:
    """Rank the cluster by what has arrived, keep that as the UAV's news, and return the cluster's size."""
    count, kept = 0, len(world.sent)
    for entry in nearby(world.uavs[index], UAV_LIST):
        other = world.lists[entry]
        step = _last_heard(world, other, index)
        if step >= 0:
            count = _consider(world, index, other, world.sent[step % kept, other], count)
    for place in range(count):
        member = world.neighbours[index, place]
        step = _last_heard(world, member, index)
        _write_news(world.news[index, place], world.sent[step % kept, member], world.clock.step - step)
    return count


@inline
def find_cluster(world: State, rough: Rough, index: int) -> None:
    """List a UAV's cluster C_k: the others that are closer than the cluster radius."""
    uav, count = world.uavs[index], 0
    if rough is not None and world.rules.poor_link:
        count = _listen(world, index)
    else:
        for entry in nearby(uav, UAV_LIST):
            count = _consider(world, index, world.lists[entry], world.uavs[world.lists[entry]], count)
    for place in range(count, uav.cluster_size):
        world.neighbours[index, place] = NOBODY
    uav.cluster_size = count
