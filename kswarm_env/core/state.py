"""The arrays that hold W worlds of N UAVs and M obstacles. Lengths are in m, times in s, angles in rad."""

from typing import NamedTuple, TypeAlias

from kswarm_env.core.vehicles.body import BODY
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import macro
from kswarm_env.machinery.records import PADDED, PAIR, VECTOR, record

REWARD_TERMS = ("progress", "time", "collision", "contact", "proximity", "switch")
RECORDED = -1  # the `motion` of an obstacle that replays samples
BATCH = 8  # UAVs that are searched for together
RANKED_TRACKS = 6  # the nearest of a UAV's, which it observes
NOBODY = -1
NEVER = -(2**30)  # a step long before any episode

Adverse: TypeAlias = bool | None  # None if there is no wind, latency or poor link, and sensing is plain

RULES = record(
    dt="f8",
    planar="?",
    low=VECTOR,  # the arena's walls
    high=VECTOR,
    gusts="f8",
    latency="i8",  # steps
    # The task.
    area_low=VECTOR,
    area_high=VECTOR,
    cluster_radius="f8",
    goal_tolerance="f8",
    spawn_gap="f8",
    end_on_collision="?",
    tally_distances="?",  # keep each episode's least distances and path lengths; only evaluation pays for that
    weights=("f8", (len(REWARD_TERMS),)),
    # Sensing and tracking.
    cameras="?",
    range="f8",
    noise="f8",
    noise_per_metre="f8",
    dropout="f8",
    delay="i8",  # steps
    memory="i8",  # steps for which a track outlives its last detection
    fading="f8",  # the share of the velocity filter's memory that outlives a step
    limited_sight="?",  # by either of the next two
    occlusion="?",
    view_cosine="f8",  # of half the field of view
    # The radio.
    poor_link="?",
    link_loss="f8",
    link_delay="i8",  # steps
    link_reach="f8",  # no UAV is farther whose last message put it in the cluster
    # Reciprocals: multiplying is quicker than dividing.
    per_range="f8",
    per_max_tilt="f8",
    per_cell_size="f8",
    # Each has an entry for obstacles and one for UAVs; see `search.nearby`.
    closing=PAIR,  # the most by which one can come nearer to a UAV in a step
    near_miss=PAIR,  # the distance from which one may count for the reward
    reach=PAIR,  # all that comes this near is on a UAV's list
    list_radii=PAIR,  # which is why all this near is listed when the lists are made
    list_steps="i8",  # for which they hold
    # Errors that only `Adverse` worlds have.
    pose_noise="f8",  # on each axis
    unlabelled="?",
    false_detections="f8",
    false_radius="f8",
    # What the tracker is told of its sensor and of the UAVs, which is never a randomised draw.
    told_noise="f8",
    told_noise_per_metre="f8",
    told_speed="f8",
    detection_chance="f8",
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
    lists_due="i8",
    detections="i8",  # how many there are in this step
    terminated="?",
    truncated="?",
    ended="?",  # either of the two, or never reset
)

UAV = record(  # the true state
    **BODY,
    previous=VECTOR,  # the position a step ago
    command=("f8", (6,)),  # the last one given
    goal=VECTOR,
    pursued=VECTOR,  # the goal from which the next two were measured
    goal_distance="f8",
    to_go="f8",  # the length of the shortest free path to the goal
    gap="f8",  # the least between its surface and another in the last step, capped at its radius
    reward="f8",
    terms=("f8", (len(REWARD_TERMS),)),  # weighted
    action="u4",  # the last mode flown
    cluster_size="u4",
    switched="?",  # the last mode differed from the one before
    goes_on="?",  # another goal will follow this one
    # Tallies of the episode so far.
    touching="?",
    hit_obstacle="?",
    hit_uav="?",
    hit_wall="?",
    success="?",
    clean_arrival="?",  # it had not collided when it first arrived
    switches="i8",
    arrival_step="i8",  # NEVER until it is first at its last goal
    first_distance="f8",  # `to_go` at the start
    best_distance="f8",  # and at the last step that counted as progress
    progress_step="i8",
    min_obstacle_distance="f8",
    min_uav_distance="f8",
    min_wall_distance="f8",
    path_length="f8",
    goal_velocity=VECTOR,  # the `Task` keeps this and the next two
    goals_reached="i8",
    summed_goal_distance="f8",
    pose_error=VECTOR,
    tracks_begun="i8",  # without ids, which numbers them
    false_tracks="i8",
    id_switches="i8",
    last_move=VECTOR,
    # These stop at its arrival.
    way_flown="f8",
    way_gained="f8",  # of the shortest path
    move_changes="f8",  # the summed lengths of the differences between one step's move and the next
)

BELIEF = record(  # what a UAV believes of itself, and sends to its cluster
    **BODY,
    action="i4",  # the last mode that it had flown
    age="i4",  # steps since it was sent
)

OBSTACLE = record(
    position=VECTOR,  # NaN while absent
    previous=VECTOR,  # a step ago
    center=VECTOR,
    axes=("f8", (3, 3)),
    radius="f8",
    size="f8",
    speed="f8",  # m/s, signed; for a recorded one, seconds of recording per second
    phase="f8",  # for a recorded one, the time in the recording at which the episode starts
    motion="i8",  # an index into MOTIONS, or RECORDED
    first="i4",  # its rows in `State.samples` are first to stop - 1
    stop="i4",
)

HOME = record(area_low=VECTOR, area_high=VECTOR)  # the box that an obstacle keeps to
SAMPLE = record(time="f8", position=VECTOR)

GAINS = record(alpha="f8", beta="f8")  # α, and β / dt
DETECTION = record(position=PADDED, radius="f8", uav="i4", obstacle="i4", track="i4")  # its entry of tracks.flat
_FILTERED = {"position": VECTOR, "velocity": VECTOR, "radius": "f8", "samples": "i8"}  # at the last detection
TRACK = record(**_FILTERED)

HYPOTHESIS = record(  # that some detections without ids are of one obstacle
    **_FILTERED,
    covariance=VECTOR,  # on each axis: of the position, of it with the velocity, and of the velocity
    step="i8",  # of the last one; NEVER if it is unused
    score="f8",  # the log-likelihood ratio against their being false
    slot="i4",  # of the track that it is shown as once it is confirmed, or NOBODY
    id="i4",
    source="i4",  # the true obstacle of its last true detection, for the tallies alone
)
COMMAND = record(command=("f8", (6,)))

# Scratch in which the tracks of a batch are ranked; see `search.ranking`.
CANDIDATES = record(
    offsets=("f8", (BATCH, 4)), squares=("f8", (BATCH,)), radii=("f8", (BATCH,)), tracks=("u8", (BATCH,))
)
RANKING = record(gaps=("f8", (RANKED_TRACKS, BATCH)), rows=("f4", (RANKED_TRACKS, BATCH)), counts=("u4", (BATCH,)))


class State(NamedTuple):
    """All that changes, and the tables that do not. `world_of` gives the same fields without the W axis."""

    # Shared by all worlds.
    samples: Array  # (S,) SAMPLE
    homes: Array  # (M,) HOME
    airframes: Array  # (N,) AIRFRAME as the scenario states them, which is what UAVs are told
    gains: Array  # (G,) GAINS of the tracks' filter, by the count of samples
    # Each world's parameters.
    rules: Record  # (W,) RULES
    true_airframes: Array  # (W, N) AIRFRAME, by which they move
    # The true state.
    clock: Record  # (W,) CLOCK
    uavs: Array  # (W, N) UAV
    obstacles: Array  # (W, M) OBSTACLE
    trail: Array  # (W, H, M) OBSTACLE if sensing is delayed: the obstacles at the last H steps, step k in row k % H
    pending: Array  # (W, H, N) COMMAND under latency: those of the last H steps, likewise
    # What the UAVs know.
    beliefs: Array  # (W, N) BELIEF
    detections: Array  # (W, N · D) DETECTION: this step's come first, by batch of UAVs
    tracks: Array  # (W, N, K) TRACK
    track_ids: Array  # (W, N, K) int32: the obstacle in each slot, or NOBODY
    track_steps: Array  # (W, N, K) int32: when it was last detected, or NEVER
    hypotheses: Array  # (W, N, Y) HYPOTHESIS without ids
    neighbours: Array  # (W, N, C) int32: the cluster, nearest first, then NOBODY
    sent: Array  # (W, H, N) BELIEF on a poor link: the messages of the last H steps, step k in row k % H
    received: Array  # (W, N, C) BELIEF on a poor link: the last message from each of the cluster
    # See `search`.
    lists: Array  # (W, L) uint32: the bodies near each UAV
    list_spans: Array  # (W, N, 2, 2) uint32: where each UAV's two lists start and stop
    # Scratch.
    cells: Array  # (W, cells + 2 · max(N, M)) int32
    separations: Array  # (W, batches, 2, 8 · max(N, M)) in a small world
    pairs: Array  # (W, P) uint32
    redraws: Array  # (W, P) uint32
    noise: Array  # (W, 8 · K) DRAW
    ranking: Record  # (W,) RANKING
    candidates: Array  # (W, K) CANDIDATES
    cluster_keys: Array  # (W, 8, C)
    costs: Array  # (W, D + 3, Y + D + 1) without ids, like the next: see `machinery.assignment`
    matches: Array  # (W, 6, Y + D + 1) int64

    @property
    def poses(self) -> Array:
        """(W, N, 6), for Python."""
        return self.uavs["pose"]

    @property
    def goals(self) -> Array:
        """(W, N, 3), for Python."""
        return self.uavs["goal"]

    @property
    def velocities(self) -> Array:
        """(W, N, 3) of the UAVs, for Python."""
        return self.uavs["velocity"]

    @property
    def radii(self) -> Array:
        """(W, M) of the obstacles, for Python."""
        return self.obstacles["radius"]

    @property
    def followed(self) -> Array:
        """(W, N, K) uint32: each UAV's slots, first those that are not yet lost; for Python."""
        lost = self.clock["step"][:, None, None] - self.track_steps > self.rules["memory"][0]
        order: Array = lost.argsort(kind="stable").astype("u4")
        return order

    def collided(self, worlds: int | slice | Array = slice(None)) -> Array:
        """Return (..., N) bool, the UAVs of some worlds that have hit anything in their episode; for Python."""
        uavs = self.uavs
        return uavs["hit_obstacle"][worlds] | uavs["hit_uav"][worlds] | uavs["hit_wall"][worlds]


@macro
def world_of(state: State, index: int, scratch: int) -> State:
    """Return one world, with the scratch of world `scratch`, so that each thread can keep to its own."""
    return State(
        state.samples,
        state.homes,
        state.airframes,
        state.gains,
        state.rules[index],
        state.true_airframes[index],
        state.clock[index],
        state.uavs[index],
        state.obstacles[index],
        state.trail[index],
        state.pending[index],
        state.beliefs[index],
        state.detections[index],
        state.tracks[index],
        state.track_ids[index],
        state.track_steps[index],
        state.hypotheses[index],
        state.neighbours[index],
        state.sent[index],
        state.received[index],
        state.lists[index],
        state.list_spans[index],
        state.cells[scratch],
        state.separations[scratch],
        state.pairs[scratch],
        state.redraws[scratch],
        state.noise[scratch],
        state.ranking[scratch],
        state.candidates[scratch],
        state.cluster_keys[scratch],
        state.costs[scratch],
        state.matches[scratch],
    )
