"""A board at the end of a serial port, whatever its kind."""

import contextlib
import hashlib
import hmac
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import serial

from ...codegen.formats.errors import FadekeyError, InputError
from ...codegen.formats.table_format import Table
from ...device import requests, store
from ..boards.base import Cost
from . import console
from .channel import Channel, Silence
from .ports import BAUD, open_port

Port = str | serial.SerialBase
_BOOT_PATIENCE = 4.0  # opening a port resets many boards
_WORK_PATIENCE = 60.0  # a long block in MicroPython bytecode takes many seconds


@dataclass(frozen=True)
class Identity:
    name: str
    version: int
    production: bool
    has_decoder: bool
    has_conditioning: bool
    max_payload: int
    max_list: int
    max_length: int
    max_file_size: int
    has_version_2: bool = False  # profiles, contexts and chained keys


@dataclass(frozen=True)
class Status:
    table_checksum: int
    table_size: int
    profile_checksum: int
    profile_size: int
    bad_frames: int
    repeats: int


@dataclass(frozen=True)
class Settings:
    """What both sides of an exchange must agree on."""

    incremental: bool
    rung: int = 255
    ideal_source: bool = False
    use_profile: bool = False
    key_size: int = 16
    max_blocks: int = 64
    eve_per_mille: int = 0
    psk: bytes = b""
    passive_only: bool = True
    tagged: bool = False  # each loaded probe begins with its context and its time
    chained: bool = False
    secret: bytes = b""  # from elsewhere, for the chain


@dataclass(frozen=True)
class Result:
    public_bits: int
    secret_bits: int
    blocks: int
    kept_blocks: int
    key: bytes
    links: int = 0  # the key's place in its chain, or 0


class Client:
    """On a MicroPython REPL that has the package, `start_server` starts the server, and closing stops it again."""

    def __init__(self, port: Port, baud: int = BAUD, start_server: bool = True) -> None:
        self.channel = Channel(open_port(port, baud) if isinstance(port, str) else port)
        self.name = self.channel.name
        self._started_server = self._chained = False
        try:
            try:
                self.greet()
            except console.ReplFound:
                if not start_server:
                    raise
                console.start_server(self.channel)
                self.greet()
                self._started_server, self.channel.retries = True, 0
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._started_server:
            with contextlib.suppress(FadekeyError):
                self.channel.request(requests.EXIT, patience=0)  # once: a repeat could reach the REPL
        self.channel.close()

    def _ask(self, layout: str, command: int, payload: bytes = b"", patience: float = 10.0) -> tuple[Any, ...]:
        return self._fields(layout, self.channel.request(command, payload, patience))

    def _fields(self, layout: str, answer: bytes) -> tuple[Any, ...]:
        """The answer's fields, then the rest of its bytes."""
        if len(answer) < struct.calcsize(layout):
            raise FadekeyError(f"{self.name} gave a malformed answer")
        return *struct.unpack_from(layout, answer), answer[struct.calcsize(layout) :]

    def greet(self) -> None:
        """Starts a new session, which also clears any exchange on the board."""
        retries = self.channel.retries
        try:
            hello = self._fields("<BBBBHH8s", self.channel.hello(_BOOT_PATIENCE))
        except Silence as error:
            raise console.explain_silence(self.channel) from error
        self.channel.retries, self.channel.reader.bad_frames = retries, 0  # waiting for a boot is no fault of the line
        version, flags, payload, max_list, max_length, capacity, self._challenge, name = hello
        if version != requests.SERIAL_VERSION or not 80 <= payload <= 245:
            raise FadekeyError(f"{self.name} speaks serial protocol {version}, which this fadekey does not: upgrade it")
        has = (bool(flags & flag) for flag in (requests.PRODUCTION, requests.HAS_DECODER, requests.HAS_CONDITIONING))
        shown = "".join(filter(str.isprintable, name.decode(errors="replace")))
        self.identity = Identity(
            shown,
            version,
            next(has),
            next(has),
            next(has),
            payload,
            max_list,
            max_length,
            capacity,
            bool(flags & requests.HAS_VERSION_2),
        )

    def cost(self) -> Cost | None:
        """Known only for a board that the host's own emulator runs."""
        board = getattr(self.channel.port, "board", None)
        return board.cost() if board else None

    def status(self) -> Status:
        return Status(*self._ask("<IHIHHH", requests.STATUS)[:6])

    def echo(self, data: bytes) -> bytes:
        return self.channel.request(requests.ECHO, data)

    def self_test(self, rung: int, seed: int) -> tuple[int, int, int]:
        """The checksums of the encoder's and the decoder's output, and microseconds if the board has a clock."""
        encoded, decoded, elapsed, _ = self._ask(
            "<III", requests.SELF_TEST, struct.pack("<BH", rung, seed), _WORK_PATIENCE
        )
        return encoded, decoded, elapsed

    def read_file(self, kind: int) -> bytes:
        status, data = self.status(), b""
        while len(data) < (status.profile_size if kind == store.PROFILE else status.table_size):
            data += b"".join(self._ask("<c", requests.READ, struct.pack("<BH", kind, len(data))))
        return data

    def read_table(self) -> Table:
        try:
            return Table(self.read_file(store.TABLE), f"the table on {self.name}")
        except InputError as error:
            raise FadekeyError(str(error)) from error

    def write_file(self, data: bytes, psk: bytes = b"", advance: Callable[[int], object] = int) -> None:
        """Installs a table or a profile, and returns once the board has checked it and switched to it."""
        identity, is_table = self.identity, data.startswith(b"FKTB")
        stages, paths = (data[5], data[7]) if is_table else (0, 0)
        if 2**stages > identity.max_length or (identity.has_decoder and paths > identity.max_list):
            raise InputError(
                f"the table (length {2**stages}, list {paths}) is too large for {self.name}, built for length "
                f"{identity.max_length} and list {identity.max_list}: build firmware with --table"
            )
        if identity.production and not psk:
            raise InputError(f"{self.name} runs production firmware, which takes files only with --psk-file")

        def tag(subject: bytes) -> bytes:
            return hmac.digest(psk, b"\xfe" + self._challenge + subject, "sha256")[:16] if psk else b""

        header = struct.pack("<BHBB", store.TABLE if is_table else store.PROFILE, len(data), stages, paths)
        self._challenge = self._ask("<8s", requests.BEGIN, header + tag(header))[0]
        step = (identity.max_payload - 2) // 4 * 4
        for at in range(0, len(data), step):
            self.channel.request(requests.WRITE, struct.pack("<H", at) + data[at : at + step])
            advance(len(data[at : at + step]))
        self.channel.request(requests.COMMIT, tag(data), _WORK_PATIENCE)

    def set_up(self, is_bob: bool, settings: Settings) -> None:
        flags = (
            settings.passive_only * requests.PASSIVE_ONLY
            | settings.ideal_source * requests.IDEAL_SOURCE
            | settings.use_profile * requests.USE_PROFILE
            | settings.tagged * requests.TAGGED
            | settings.chained * requests.CHAINED
            | bool(settings.secret) * requests.WITH_SECRET
        )
        limits = settings.rung, settings.key_size, settings.max_blocks, settings.eve_per_mille
        secrets = settings.psk + (hashlib.sha256(settings.secret).digest() if settings.secret else b"")
        self.channel.request(
            requests.SETUP, struct.pack("<BBBBBBH", is_bob, settings.incremental, flags, *limits) + secrets
        )
        self._chained = settings.chained

    def load(self, values: bytes) -> tuple[int, bool]:
        """Offers 16-bit samples or readings. Returns how many the board took, and whether it now has a block."""
        taken, full, _ = self._ask("<BB", requests.LOAD, values[: self.identity.max_payload // 2 * 2])
        if not taken and not full and values:
            raise FadekeyError(f"{self.name} gave a malformed answer")
        return taken, bool(full)

    def _advance(self, command: int, payload: bytes) -> tuple[int, bytes]:
        action, size, message = self._ask("<bH", command, payload, _WORK_PATIENCE)
        while len(message) < size:
            message += b"".join(self._ask("<c", requests.GET, struct.pack("<H", len(message))))
        return action, message

    def start(self) -> tuple[int, bytes]:
        """Begins an exchange. Like `step`, returns what the party needs next and what it has to say."""
        return self._advance(requests.START, b"")

    def step(self, message: bytes = b"") -> tuple[int, bytes]:
        at, room = 0, self.identity.max_payload - 2
        while len(message) - at > room:
            self.channel.request(requests.PUT, struct.pack("<H", at) + message[at : at + room])
            at += room
        return self._advance(requests.STEP, struct.pack("<H", at) + message[at:])

    def result(self) -> Result:
        public, secret, blocks, kept, *links, key = self._ask("<IIHH" + "H" * self._chained, requests.RESULT)
        return Result(public, secret, blocks, kept, key, *links)
