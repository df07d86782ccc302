"""The board's end of the serial protocol: bytes in, bytes out. It answers as fk_server.c does."""

import os
import struct
import sys
from binascii import crc32

from . import errors
from . import requests as r
from .errors import DeviceError
from .frames import MAX_PAYLOAD, FrameReader, seal
from .numbers import const, load16, tidy
from .profile import Profile
from .relay import Relay
from .self_test import known_answer
from .store import PROFILE, Store
from .table import Table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_CAPACITY = const(12276)  # the largest file: a C board's slot of 12 KiB, less its header
_MAX_STAGES = const(10)
_MAX_LIST = const(64)
_CHALLENGE_SIZE = const(8)
_SESSION_SIZE = const(4)  # the payload of HELLO
_COMMAND_AT = const(0)  # from here: where each field of a request begins
_SEQUENCE_AT = const(1)
_PAYLOAD_AT = const(3)
_RUNG_AT = const(0)  # in the payload of SELF_TEST
_SEED_AT = const(1)
_KIND_AT = const(0)  # in those of READ and BEGIN
_OFFSET_AT = const(1)
_SIZE_AT = const(1)
_STAGES_AT = const(3)
_LIST_AT = const(4)
_PART_AT = const(2)  # WRITE has an offset, then part of the file
_LEAST_SIZES = b"\x04\x00\x00\x03\x03\x05\x03\x00\x08\x00\x00\x02\x02\x02\x00\x00"  # of payloads, from HELLO up
_RELAYED = ("load", "start", "put", "step", "get", "result")


class Server:
    """Answers the requests of docs/protocol.md.

    Args:
        store: Where the table and the profile are kept.
        random: Returns so many bytes that are fit for keys.

    Raises:
        DeviceError: MISSING if there is no table, or why the table cannot be used.
    """

    def __init__(self, store: Store, random: "Callable[[int], bytes]" = os.urandom) -> None:
        self.reader = FrameReader(4 + MAX_PAYLOAD)
        self.finished = False  # the host asked for the REPL back
        self._store = store
        self._random = random
        self._files = [store.table(), store.profile()]
        self._table = Table(self._files[0])
        self._relay: Relay | None = None
        self._session = self._challenge = self._reply = b""
        self._update = bytearray()
        self._sequence = self._repeats = self._update_kind = self._written = 0

    def take(self, byte: int) -> bytes:
        """Takes one byte from the line, and returns the bytes to send now, if any. Errors go into the answer."""
        request = self.reader.take(byte)
        if request is None:
            return b""
        if len(request) < _PAYLOAD_AT or request[_COMMAND_AT] & r.ANSWER:
            self.reader.bad_frames += 1
            return b""
        ahead = (load16(request, _SEQUENCE_AT) - self._sequence) & 0xFFFF
        payload = request[_PAYLOAD_AT:]
        if request[_COMMAND_AT] == r.HELLO and len(payload) == _SESSION_SIZE and payload != self._session:
            self._session = payload
            self._update = bytearray()
            self._challenge = self._random(_CHALLENGE_SIZE)
            self._forget_exchange()
        elif self._session and not 0 < ahead < 0x8000:
            self._repeats += 1  # the last request is answered again, an older one not at all
            return b"" if ahead else self._reply
        self._sequence = load16(request, _SEQUENCE_AT)
        try:
            answer = b"\0" + self._dispatch(request[_COMMAND_AT], payload)
        except DeviceError as error:
            answer = bytes([-error.code])
        except MemoryError:
            self._forget_exchange()
            answer = bytes([-errors.TOO_LARGE])
        self._reply = seal(bytes([request[_COMMAND_AT] | r.ANSWER]) + request[_SEQUENCE_AT:_PAYLOAD_AT] + answer)
        return self._reply

    def _forget_exchange(self) -> None:
        if self._relay:
            self._relay.close()
        self._relay = None
        tidy()

    def _dispatch(self, command: int, payload: bytes) -> bytes:
        if not self._session:
            raise DeviceError(errors.NO_SESSION)
        if not (r.HELLO <= command <= r.EXIT and _LEAST_SIZES[command - r.HELLO] <= len(payload) <= MAX_PAYLOAD):
            raise DeviceError(errors.COMMAND)
        if r.LOAD <= command <= r.RESULT:
            if not self._relay and command != r.GET:
                raise DeviceError(errors.STATE)
            return getattr(self._relay, _RELAYED[command - r.LOAD])(payload) if self._relay else b""
        if command == r.EXIT:
            self._forget_exchange()
            self.finished = True
            return b""
        handlers = self._hello, self._status, bytes, self._self_test, self._read, self._begin, self._write, self._commit
        return self._setup(payload) if command == r.SETUP else handlers[command - r.HELLO](payload)

    def _hello(self, payload: bytes) -> bytes:
        features = r.HAS_DECODER | r.HAS_CONDITIONING | r.HAS_VERSION_2
        limits = r.SERIAL_VERSION, features, MAX_PAYLOAD, _MAX_LIST, 1 << _MAX_STAGES, _CAPACITY
        name = b"micropython" if sys.implementation.name == "micropython" else b"python"
        return struct.pack("<BBBBHH", *limits) + self._challenge + name

    def _status(self, payload: bytes) -> bytes:
        files = b"".join(struct.pack("<IH", crc32(memoryview(data)[:-4]), len(data)) for data in self._files)
        return files + struct.pack("<HH", self.reader.bad_frames & 0xFFFF, self._repeats & 0xFFFF)

    def _self_test(self, payload: bytes) -> bytes:
        if payload[_RUNG_AT] >= self._table.rung_count:
            raise DeviceError(errors.RUNG)
        self._forget_exchange()
        encoded, decoded = known_answer(self._table, payload[_RUNG_AT], load16(payload, _SEED_AT))
        return struct.pack("<III", encoded, decoded, 0)

    def _read(self, payload: bytes) -> bytes:
        if payload[_KIND_AT] > PROFILE:
            raise DeviceError(errors.COMMAND)
        at = load16(payload, _OFFSET_AT)
        if at >= len(self._files[payload[_KIND_AT]]):
            raise DeviceError(errors.MISSING)
        return self._files[payload[_KIND_AT]][at : at + MAX_PAYLOAD]

    def _begin(self, payload: bytes) -> bytes:
        size = load16(payload, _SIZE_AT)
        if payload[_KIND_AT] > PROFILE or not size:
            raise DeviceError(errors.COMMAND)
        if size > _CAPACITY or payload[_STAGES_AT] > _MAX_STAGES or payload[_LIST_AT] > _MAX_LIST:
            raise DeviceError(errors.TOO_LARGE)
        self._update = bytearray(size)
        self._update_kind = payload[_KIND_AT]
        self._written = 0
        self._challenge = self._random(_CHALLENGE_SIZE)
        return self._challenge

    def _write(self, payload: bytes) -> bytes:
        at = load16(payload, 0)
        end = at + len(payload) - _PART_AT
        if at != self._written or at & 3 or end > len(self._update):
            raise DeviceError(errors.STATE)
        self._update[at:end] = payload[_PART_AT:]
        self._written = end
        return b""

    def _commit(self, payload: bytes) -> bytes:
        if not self._update or self._written != len(self._update):
            raise DeviceError(errors.STATE)
        data = bytes(self._update)
        self._update = bytearray()
        self._forget_exchange()
        checked = Profile(data) if self._update_kind == PROFILE else Table(data)
        self._store.save(self._update_kind, data)
        self._files[self._update_kind] = data
        if isinstance(checked, Table):
            self._table = checked
        return b""

    def _setup(self, payload: bytes) -> bytes:
        self._forget_exchange()
        self._relay = Relay(payload, self._table, self._files[PROFILE], self._random)
        return b""
