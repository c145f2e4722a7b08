"""A message in at most the 60 bytes of a Crazyflie's peer-to-peer packet. docs/flying.md has the layout."""

import binascii
import math
import struct

import numpy as np

from kswarm_env.machinery.arrays import Array

MAX_PACKET = 60
PACKET_FORMAT = 1
# The formats and flags, the sender, the stamp, the position, the attitude, the velocity, and the two modes.
_HEAD = struct.Struct("<BHI3f3h3eB")
_CHECKSUM = struct.Struct("<H")
_WITH_VELOCITY, _AS_HALVES = 0x10, 0x20  # flags beside the format
_TICK, _TICKS = 1e-4, 2**32  # s, and how many the stamp counts before it wraps
_ANGLE = math.pi / (2**15 - 1)
_LARGEST_HALF = 65504.0
_HEADER = 14  # numbers of a message


def pack(message: Array) -> bytes:
    """Return a message as a packet. The policy's own numbers are left out if they do not fit."""
    if not len(message):
        return b""
    version, sender, stamp, *state, last, mode = message[:_HEADER].tolist()
    flags, own = PACKET_FORMAT | _WITH_VELOCITY * (version > 1), message[_HEADER + 4 * (version > 1) :]
    body = np.rint(127 * message[_HEADER : len(message) - len(own)]).astype(np.int8).tobytes()
    whole = np.isin(own, range(256)).all()
    numbers = own.astype(np.uint8) if whole else own.clip(-_LARGEST_HALF, _LARGEST_HALF).astype("<f2")
    if _HEAD.size + len(body) + numbers.nbytes + _CHECKSUM.size <= MAX_PACKET:
        flags, body = flags | _AS_HALVES * (not whole), body + numbers.tobytes()
    angles = [round(math.remainder(angle, math.tau) / _ANGLE) for angle in state[3:6]]
    velocity, modes = np.clip(state[6:], -_LARGEST_HALF, _LARGEST_HALF), int(last) << 4 | int(mode) + 1
    ticks = round(stamp / _TICK) % _TICKS
    packet = _HEAD.pack(int(flags), int(sender) % 2**16, ticks, *state[:3], *angles, *velocity, modes)
    return packet + body + _CHECKSUM.pack(binascii.crc_hqx(packet + body, 0xFFFF))


def unpack(packet: bytes, now: float) -> Array | None:
    """Return the message in a packet that was sent within two days of `now`, or None if it is not a sound one."""
    content, checksum = packet[: -_CHECKSUM.size], packet[-_CHECKSUM.size :]
    if len(content) < _HEAD.size or _CHECKSUM.pack(binascii.crc_hqx(content, 0xFFFF)) != checksum:
        return None
    flags, sender, ticks, *state, modes = _HEAD.unpack_from(content)
    body, action = content[_HEAD.size :], 4 * bool(flags & _WITH_VELOCITY)
    cut_short = len(body) < action or (flags & _AS_HALVES and len(body) % 2)
    if cut_short or flags & ~(_WITH_VELOCITY | _AS_HALVES) != PACKET_FORMAT:
        return None
    stamp = now + math.remainder(ticks * _TICK - now, _TICKS * _TICK)
    state[3:6] = [angle * _ANGLE for angle in state[3:6]]
    own = np.frombuffer(body[action:], "<f2" if flags & _AS_HALVES else np.uint8)
    head = [2 if action else 1, sender, stamp, *state, modes >> 4, (modes & 15) - 1]
    return np.concatenate([head, np.frombuffer(body[:action], np.int8) / 127, own])
