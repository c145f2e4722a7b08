"""The vehicles' stage of the step."""

from kswarm_env.core.state import Adverse, State
from kswarm_env.core.vehicles.body import body_of, store_body
from kswarm_env.core.vehicles.kinematics import (
    COMMANDED,
    HOVER,
    MODES,
    Command,
    apply_command,
    command_in,
    effective_action,
)
from kswarm_env.core.vehicles.wind import wind_now
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.vectors import ZERO, load, store


@inline
def _select_mode(uav: Record, action: int, airframe: Record, step: int) -> None:
    mode = unsigned(HOVER)  # what is noted of a command that is no mode
    if action != COMMANDED:
        mode = unsigned(effective_action(unsigned(action), airframe.planar, airframe.ground))
        for axis in range(6):
            uav.command[axis] = MODES[mode, axis]
    uav.switched = (mode != uav.action) & (step > 1)
    uav.switches += uav.switched
    uav.action = mode


@inline
def _delayed(world: State, index: int) -> Command:
    """Queue a UAV's command, and return the one that takes effect now."""
    step, kept = world.clock.step, len(world.pending)
    for axis in range(6):
        world.pending[step % kept, index].command[axis] = world.uavs[index].command[axis]
    return command_in(world.pending[(step - world.rules.latency) % kept, index].command)


@inline
def fly_uavs(world: State, adverse: Adverse, actions: Array) -> None:
    """Fly each UAV's action for one step."""
    wind = wind_now(world.clock, world.rules) if adverse is not None and world.rules.gusts else ZERO
    for index, uav in enumerate(world.uavs):
        _select_mode(uav, actions[index], world.airframes[index], world.clock.step)
        store(uav.previous, load(uav.pose))
    for index, uav in enumerate(world.uavs):
        airframe = world.true_airframes[index]
        drift = ZERO if airframe.ground else wind
        command = command_in(uav.command)
        if adverse is not None and len(world.pending):
            command = _delayed(world, index)
        store_body(uav, apply_command(body_of(uav), command, airframe, drift))
