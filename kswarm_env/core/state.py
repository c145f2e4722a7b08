"""The arrays that hold W worlds of N UAVs and M obstacles. Lengths are in m, times in s, angles in rad."""

from typing import NamedTuple, TypeAlias

from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import macro
from kswarm_env.machinery.lanes import LANES, THREE_LANES
from kswarm_env.machinery.records import PAIR, VECTOR, record
from kswarm_env.machinery.wide import WIDTH

REWARD_TERMS = ("progress", "time", "collision", "contact", "proximity", "switch")
RECORDED = -1  # the `motion` of an obstacle that replays samples
NOBODY = -1
NEVER = -(2**30)  # a step long before any episode
SQUAD = WIDTH  # UAVs that go through the passes of a step together, each in a lane of a wide value
SHORTLISTED = 6  # the nearest contacts of a UAV, which it observes

Rough: TypeAlias = bool | None  # None if there is no wind, no poor link and nothing that limits sight

RULES = record(
    dt="f8",
    planar="?",
    low=LANES,  # the arena's walls
    high=LANES,
    gusts="f8",
    # The task.
    area_low=VECTOR,
    area_high=VECTOR,
    cluster_radius="f8",
    goal_tolerance="f8",
    spawn_gap="f8",
    end_on_collision="?",
    tally_distances="?",  # keep each episode's least distances and path lengths; only evaluation pays for that
    weights=("f8", (len(REWARD_TERMS),)),
    # Sensing.
    cameras="?",
    range="f8",
    noise="f8",
    noise_per_metre="f8",
    dropout="f8",
    delay="i8",  # steps
    memory="i8",  # steps for which a lost obstacle is still followed
    fading="f8",  # the share of the velocity filter's memory that outlives a step
    limited_sight="?",  # by either of the next two
    occlusion="?",
    view_cosine="f8",  # of half the field of view
    # The radio.
    poor_link="?",
    link_loss="f8",
    link_delay="i8",  # steps
    earshot="f8",  # no UAV is farther whose last word put it in the cluster
    # Reciprocals: multiplying is quicker than dividing.
    per_range="f8",
    per_max_tilt="f8",
    per_cell_size="f8",
    # Each has an entry for obstacles and one for UAVs; see `nearby`.
    closing=PAIR,  # the most by which one can come nearer to a UAV in a step
    near_miss=PAIR,  # the distance from which one may count for the reward
    reach=PAIR,  # all that comes this near is on a UAV's list
    list_radii=PAIR,  # which is why all this near is listed at a survey
    survey_steps="i8",  # from one survey to the next
    # The grid; it has no cells in a world that is small enough to search whole.
    columns="i8",
    rows="i8",
)

CLOCK = record(
    number="i8",  # the world's, in its batch
    seed="u8",
    noise_key="u8",
    stream="u8",  # the state of the random stream in use
    step="i8",
    limit="i8",  # the step at which the episode is truncated
    next_survey="i8",
    terminated="?",
    truncated="?",
    ended="?",  # either of the two, or never reset
)

UAV = record(  # in this one and the next, lanes come first, so that none straddles two cache lines
    previous=LANES,  # the position a step ago
    goal=LANES,
    rotation=THREE_LANES,  # R_v, by rows; its columns are the body's axes
    velocity=LANES,  # at the end of the last step, in the world frame
    pose=("f8", (6,)),  # x, y, z, roll, pitch, yaw
    goal_distance="f8",
    to_go="f8",  # the length of the shortest free path to the goal
    action="u4",  # the last one flown
    switched="?",  # it differed from the one before
    gap="f8",  # the least between its surface and another in the last step, capped at its radius
    lists=("u4", (2, 2)),  # where its two lists start and stop in `State.lists`
    cluster_size="u4",
    reward="f8",
    terms=("f8", (len(REWARD_TERMS),)),  # weighted
    # Tallies of the episode so far.
    min_obstacle_distance="f8",
    min_uav_distance="f8",
    min_wall_distance="f8",
    path_length="f8",
    switches="i8",
    arrival_step="i8",  # NEVER until it is first at its goal
    first_distance="f8",  # `to_go` at the start
    best_distance="f8",  # and at the last step that counted as headway
    headway_step="i8",
    touching="?",
    hit_obstacle="?",
    hit_uav="?",
    hit_wall="?",
    success="?",
    clean_arrival="?",  # it had not collided when it first arrived
    padding=PAIR,  # to seven whole cache lines
)

OBSTACLE = record(
    position=LANES,  # NaN while absent
    previous=LANES,  # a step ago
    center=LANES,
    axes=THREE_LANES,
    radius="f8",
    motion="i8",  # an index into MOTIONS, or RECORDED
    size="f8",
    speed="f8",  # m/s, signed; for a recorded one, seconds of recording per second
    phase="f8",  # for a recorded one, the time in the recording at which the episode starts
    first="i8",  # its rows in `State.samples` are first to stop - 1
    stop="i8",
    in_turn="i8",  # which obstacle is moved in this one's turn; see `line_up`
)

HOME = record(area_low=LANES, area_high=LANES)  # the box that an obstacle keeps to
SAMPLE = record(time="f8", position=VECTOR)

CONTACT = record(  # what one UAV has made of one obstacle
    measured=LANES,
    position=LANES,  # filtered, at the last measurement
    velocity=LANES,
    radius="f8",
    samples="i8",
    padding=PAIR,  # to two whole cache lines
)

GAINS = record(alpha="f8", beta="f8")  # α, and β / dt

NEWS = record(  # what a UAV has sent of itself
    pose=("f8", (6,)),
    velocity=LANES,
    action="i4",  # the last one that it had flown
    age="i4",  # steps since it was sent
)

# These are handed from one pass of a step to the next.
SIGHTING = record(  # a measurement being taken
    position=LANES,  # the true one, until the noise is added
    distance_squared="f8",
    uav="u4",
    obstacle="u4",
    slot="u4",
    age="i4",  # steps since that slot last measured this obstacle
    received="?",  # it did not drop out
    is_new="?",  # no slot holds its obstacle yet
)
ESTIMATE = record(  # the contact in one slot of each UAV of a squad, where it should be now
    offsets=("f8", (SQUAD, 4)),  # from the UAV, as lanes
    distances_squared=("f8", (SQUAD,)),  # infinity if there is none
    radii=("f8", (SQUAD,)),
)
PLACE = record(  # one place on the shortlist of each UAV of a squad
    distances=("f8", (SQUAD,)),  # from the UAV's centre to the obstacle's surface; infinity while it is empty
    slots=("u4", (SQUAD,)),  # of the contacts
    padding=("u4", (SQUAD,)),  # to two whole cache lines
)


class State(NamedTuple):
    """All that changes, and the tables that do not. `world_of` gives the same fields without the W axis."""

    rules: Record  # (1,) RULES
    samples: Array  # (S,) SAMPLE, shared by all worlds
    airframes: Array  # (N,) AIRFRAME, likewise
    homes: Array  # (M,) HOME, likewise
    gains: Array  # (G,) GAINS: the velocity filter's, by the count of samples; likewise
    clock: Record  # (W,) CLOCK
    uavs: Array  # (W, N) UAV
    obstacles: Array  # (W, M) OBSTACLE
    trail: Array  # (W, H, M, 4) if sensing is delayed: the obstacles at the last H steps, step k in row k % H
    contacts: Array  # (W, N, K) CONTACT
    contact_ids: Array  # (W, N, K) int32: the obstacle in each slot, or NOBODY
    contact_steps: Array  # (W, N, K) int32: when it was last measured, or NEVER
    neighbours: Array  # (W, N, C) int32: the cluster, nearest first, then NOBODY
    sent: Array  # (W, H, N) NEWS on a poor link: the messages of the last H steps, step k in row k % H
    news: Array  # (W, N, C) NEWS on a poor link: what last arrived from each of the cluster
    lists: Array  # (W, L) uint32: the bodies near each UAV
    cells: Array  # (W, cells + 2 · max(N, M)) int32: scratch for the grid
    ranking: Array  # (W, SQUAD · C): scratch for one squad, to sort by distance
    pairs: Array  # (W, P) uint32: likewise; see `search.pairs`
    separations: Array  # (W, 2, P): likewise, the squared distances to obstacles and to UAVs
    draws: Array  # (W, SQUAD · K, 4): likewise, the random numbers of the pairs
    unsettled: Array  # (W, SQUAD · K) uint32: likewise, the pairs that must draw again
    sightings: Array  # (W, SQUAD · K + M) SIGHTING: likewise
    estimates: Array  # (W, K) ESTIMATE: likewise
    shortlist: Array  # (W, SHORTLISTED) PLACE: likewise

    @property
    def poses(self) -> Array:
        """(W, N, 6), for Python."""
        return self.uavs["pose"]

    @property
    def goals(self) -> Array:
        """(W, N, 3), for Python."""
        return self.uavs["goal"][..., :3]

    @property
    def velocities(self) -> Array:
        """(W, N, 3) of the UAVs, for Python."""
        return self.uavs["velocity"][..., :3]

    @property
    def radii(self) -> Array:
        """(W, M) of the obstacles, for Python."""
        return self.obstacles["radius"]

    @property
    def followed(self) -> Array:
        """(W, N, K) uint32: each UAV's slots, first those that are not yet lost; for Python."""
        lost = self.clock["step"][:, None, None] - self.contact_steps > self.rules["memory"]
        order: Array = lost.argsort(kind="stable").astype("u4")
        return order


@macro
def world_of(state: State, index: int, scratch: int) -> State:
    """Return one world, with the scratch of world `scratch`: a thread that keeps to one finds it in its cache."""
    return State(
        state.rules[0],
        state.samples,
        state.airframes,
        state.homes,
        state.gains,
        state.clock[index],
        state.uavs[index],
        state.obstacles[index],
        state.trail[index],
        state.contacts[index],
        state.contact_ids[index],
        state.contact_steps[index],
        state.neighbours[index],
        state.sent[index],
        state.news[index],
        state.lists[index],
        state.cells[scratch],
        state.ranking[scratch],
        state.pairs[scratch],
        state.separations[scratch],
        state.draws[scratch],
        state.unsettled[scratch],
        state.sightings[scratch],
        state.estimates[scratch],
        state.shortlist[scratch],
    )
