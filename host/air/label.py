"""What a radio image says about itself, and the layout of what it shows a debugger."""

import dataclasses
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from ...codegen.build.targets import RAM_START, TARGETS
from ...codegen.formats.errors import InputError
from ...codegen.formats.image_format import Image
from ...codegen.formats.profile_format import Profile
from ...codegen.formats.table_format import Table

_LABEL = struct.Struct("<8s16s10I")  # `label` in fk_radio_main.c
_MAGIC, _WITHIN = b"FKRADIO1", 512


class Event(IntEnum):
    """enum fk_node_event."""

    LINKED = 0
    UNLINKED = 1
    PROBED = 2
    SPOKE = 3
    KEYED = 4
    FAILED = 5
    UNCHAINED = 6


class Status(NamedTuple):
    """fk_node_status."""

    linked: int
    role: int
    peer: int
    address: int
    exchange: int
    key_size: int
    keys: int
    links: int
    fingerprint: int
    block_length: int
    blocks: int
    public_bits: int
    secret_bits: int
    error: int
    too_weak: int
    too_strong: int
    strangers: int


class Probe(NamedTuple):
    """fk_probe."""

    slot: int
    time_us: int
    channel: int
    dbm: int


STATUS, PROBE = struct.Struct("<13Ii3I"), struct.Struct("<IIBb")


@dataclass(frozen=True)
class RadioImage:
    image: Image
    board: str
    production: bool
    authenticated: bool
    eve_correlation: float
    notice_address: int  # of fk_node_notice()
    static_ram_bytes: int
    table: Table
    profile: Profile
    profile_at: int  # in the image's bytes

    def with_profile(self, profile: Profile) -> "RadioImage":
        """As if it had been built with that profile. All that a radio takes have one size."""
        assert len(profile.data) == len(self.profile.data)
        binary = bytearray(self.image.binary)
        binary[self.profile_at : self.profile_at + len(profile.data)] = profile.data
        return dataclasses.replace(self, image=Image(self.image.start, bytes(binary)), profile=profile)


def _built_in(
    image: Image, name: str, table_address: int, profile_address: int, table_size_address: int, profile_size: int
) -> tuple[Table, Profile, int]:
    """Both have checksums, so a wrong address is refused as damage."""

    def part(address: int, size: int) -> bytes:
        return image.binary[address - image.start :][:size]

    table = Table(part(table_address, int.from_bytes(part(table_size_address, 2), "little")), f"the table in {name}")
    return table, Profile(part(profile_address, profile_size), f"the profile in {name}"), profile_address - image.start


def read_label(image: Image, name: str) -> RadioImage:
    """Raises InputError if this is not a whole radio image."""
    at = image.binary.find(_MAGIC, 0, _WITHIN)
    if at < 0 or len(image.binary) < at + _LABEL.size:
        raise InputError(f"{name} is not a radio image: build one with fadekey firmware --radio")
    _, padded, production, authenticated, per_mille, notice, end, ram_end, *files = _LABEL.unpack_from(image.binary, at)
    board, whole = padded.rstrip(b"\0").decode(errors="replace"), image.start + len(image.binary)
    chip = TARGETS[board].chip if board in TARGETS else None
    if not (
        chip and image.start < notice < end <= min(whole, chip.store_start) and 0 < ram_end - RAM_START < chip.ram_size
    ):
        raise InputError(f"{name} is damaged or cut short, or is a .bin file that does not start at address 0")
    unpadded = Image(image.start, image.binary[: end - image.start])
    table, profile, profile_at = _built_in(unpadded, name, *files)
    return RadioImage(
        unpadded,
        board,
        production=bool(production),
        authenticated=bool(authenticated),
        eve_correlation=per_mille / 1000,
        notice_address=notice & ~1,  # the low bit only marks Thumb code
        static_ram_bytes=ram_end - RAM_START,
        table=table,
        profile=profile,
        profile_at=profile_at,
    )
