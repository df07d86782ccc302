"""The requests that run one side of an exchange, as in fk_serve_exchange.c. The host only carries its messages."""

import struct

from . import errors, requests
from .alice import Alice
from .blocks import Blocks
from .bob import Bob
from .errors import DeviceError
from .frames import MAX_PAYLOAD
from .frontend import Frontend
from .numbers import const, load16, load_signed16, zeros
from .party import DONE, FEED, LONGEST_MESSAGE, NONCE_SIZE, SEND
from .table import Table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


# Where each field begins in the payload of SETUP.
_ROLE = const(0)
_MODE = const(1)
_FLAGS = const(2)
_RUNG = const(3)
_KEY_SIZE = const(4)
_MAX_BLOCKS = const(5)
_EVE = const(6)
_PSK = const(8)
_MAX_PSK_SIZE = const(64)
_PART_AT = const(2)  # PUT and STEP have an offset, then part of a message
_MESSAGE_AT = const(3)  # the answers to START and STEP have the next action and a size, then the message


class Relay:
    """Made by SETUP; each method answers the request of its name."""

    def __init__(self, setup: bytes, table: Table, profile: bytes, random: "Callable[[int], bytes]") -> None:
        flags = setup[_FLAGS]
        psk_end = len(setup) - (requests.SECRET_SIZE if flags & requests.WITH_SECRET else 0)
        if not _PSK <= psk_end <= _PSK + _MAX_PSK_SIZE:
            raise DeviceError(errors.OPTIONS)
        if flags & requests.USE_PROFILE and not profile:
            raise DeviceError(errors.MISSING)
        frontend = Frontend(profile, random(16)) if flags & requests.USE_PROFILE else None
        if setup[_ROLE] > 1 or setup[_MODE] > 1:
            raise DeviceError(errors.OPTIONS)
        self._party = (Bob if setup[_ROLE] else Alice)(
            table,
            incremental=bool(setup[_MODE]),
            passive_only=bool(flags & requests.PASSIVE_ONLY),
            ideal_source=bool(flags & requests.IDEAL_SOURCE),
            rung=setup[_RUNG],
            key_size=setup[_KEY_SIZE] or 16,
            max_blocks=setup[_MAX_BLOCKS] or 64,
            eve_correlation=load16(setup, _EVE),
            psk=setup[_PSK:psk_end],
            chained=bool(flags & requests.CHAINED),
        )
        if flags & requests.WITH_SECRET:
            self._party.add_secret(setup[psk_end:])
        self._flags = flags
        self._tag_words = requests.TAG_WORDS if frontend and flags & requests.TAGGED else 0
        self._blocks = Blocks(self._party, frontend)
        self._probe = zeros("h", self._tag_words + self._blocks.readings)
        self._random = random
        self._message = bytearray(LONGEST_MESSAGE)
        self._pending_readings = self._outgoing = 0

    def close(self) -> None:
        self._party.forget_chain()
        self._party.abandon()

    def load(self, payload: bytes) -> bytes:
        taken = 0
        while taken < len(payload) // 2 and not self._blocks.full():
            self._probe[self._pending_readings] = load_signed16(payload, 2 * taken)
            self._pending_readings = (self._pending_readings + 1) % len(self._probe)
            if not self._pending_readings:
                tags = struct.unpack_from("<II", self._probe) if self._tag_words else ()
                self._blocks.push(self._probe[self._tag_words :], *tags)
            taken += 1
        return bytes([taken, self._blocks.full()])

    def start(self, payload: bytes) -> bytes:
        self._party.start(self._random(NONCE_SIZE))
        return self._advance()

    def put(self, payload: bytes) -> bytes:
        at = load16(payload, 0)
        if at + len(payload) - _PART_AT > LONGEST_MESSAGE:
            raise DeviceError(errors.TOO_LARGE)
        self._outgoing = 0
        self._message[at : at + len(payload) - _PART_AT] = payload[_PART_AT:]
        return b""

    def step(self, payload: bytes) -> bytes:
        self.put(payload)
        size = load16(payload, 0) + len(payload) - _PART_AT
        if size:
            self._party.receive(bytes(memoryview(self._message)[:size]))
        return self._advance()

    def get(self, payload: bytes) -> bytes:
        at = load16(payload, 0)
        return bytes(self._message[at : min(at + MAX_PAYLOAD, self._outgoing)])

    def result(self, payload: bytes) -> bytes:
        ledger = self._party.ledger
        report = struct.pack("<IIHH", ledger.public_bits, ledger.secret_bits, ledger.blocks, ledger.kept)
        if self._flags & requests.CHAINED:  # only a host that knows of chains expects this
            report += struct.pack("<H", ledger.links)
        return report + (self._party.take_key() if self._party.action == DONE else b"")

    def _advance(self) -> bytes:
        """Goes on until the party has spoken or must wait."""
        if self._party.action == FEED and self._blocks.full():
            self._blocks.feed()
        message = self._party.send() if self._party.action == SEND else b""
        self._outgoing = len(message)
        self._message[: len(message)] = message
        return struct.pack("<bH", self._party.action, len(message)) + message[: MAX_PAYLOAD - _MESSAGE_AT]
