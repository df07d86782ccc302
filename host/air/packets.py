"""What anyone in the room can read of the link's packets. codegen/radio/fk_packet.h defines them."""

import struct
from typing import NamedTuple

CALL, ANSWER, PROBE, REPLY = 1, 2, 3, 4
MEASURING = 1
HOP_CHANNELS = range(3, 79, 5)
_HEAD = struct.Struct("<BBIII")


class Head(NamedTuple):
    type: int
    flags: int
    slot: int
    round: int
    readings: int


def head_of(payload: bytes) -> Head | None:
    """Of a probe or a reply; None for any other packet."""
    if len(payload) < _HEAD.size or payload[0] not in (PROBE, REPLY):
        return None
    return Head._make(_HEAD.unpack_from(payload))
