"""Tests a serial link and the board behind it."""

import random
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ...codegen.formats.errors import FadekeyError, InputError
from ...device.self_test import known_answer
from .client import Client, Port
from .ports import BAUD


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str


@dataclass
class LinkTest:
    passed: bool = False
    board: str | None = None
    bytes_per_second: float = 0.0  # of payload, both directions together
    round_trip_ms: float | None = None
    retries: int = 0
    bad_frames: int = 0
    checks: list[Check] = field(default_factory=list)


def _echo(client: Client, payloads: list[bytes]) -> list[float]:
    seconds = []
    for payload in payloads:
        started = time.perf_counter()
        if client.echo(payload) != payload:
            raise FadekeyError(f"a frame of {len(payload)} bytes came back changed")
        seconds.append(time.perf_counter() - started)
    return seconds


def _checks(client: Client, result: LinkTest) -> dict[str, Callable[[], str]]:
    identity, most, noise = client.identity, client.identity.max_payload, random.Random(0)
    bad_before = client.status().bad_frames

    def who() -> str:
        build = "production" if identity.production else "test"
        room = f"length {identity.max_length} and list {identity.max_list}"
        return f"{identity.name}, protocol {identity.version}, {build} build for {room}"

    def byte_values() -> str:
        _echo(client, [bytes(range(first, first + 64)) for first in range(0, 256, 64)] + [b"\r\x03\r\n\x11\x13" * 8])
        return "all 256 cross the link"

    def frame_sizes() -> str:
        _echo(
            client,
            [bytes([fill]) * size for size in (0, 1, 2, 31, 32, 33, 63, 64, 65, most - 1, most) for fill in (0, 255)],
        )
        return f"0 to {most} bytes"

    def round_trip() -> str:
        result.round_trip_ms = 1000 * statistics.median(_echo(client, [b""] * 15))
        return f"{result.round_trip_ms:.2f} ms"

    def throughput() -> str:
        result.bytes_per_second = round(2 * 20 * most / sum(_echo(client, [noise.randbytes(most) for _ in range(20)])))
        return f"{result.bytes_per_second:,.0f} bytes/s"

    def table() -> str:
        held = client.read_table()
        if client.status().table_checksum != int.from_bytes(held.id, "little"):
            raise FadekeyError("the table's checksum is wrong on the board: flash it again")
        return f"checksum {held.id[::-1].hex()}, length {held.length}, list {held.list}"

    def decode() -> str:
        held = client.read_table()
        rung = held.rung_at(held.usual_snr_db)
        encoded, decoded, microseconds = client.self_test(rung, 1)
        expected = known_answer(held, rung, 1)
        if encoded != expected[0] or (identity.has_decoder and decoded != expected[1]):
            raise FadekeyError("the board's result differs from the host's: its firmware is faulty or another version")
        timing = f", in {microseconds / 1000:.1f} ms by its clock" if microseconds else ""
        return f"every path matches the host's{timing}" if identity.has_decoder else "the encoder matches (Alice only)"

    def error_counts() -> str:
        there, here = (client.status().bad_frames - bad_before) & 0xFFFF, client.channel.reader.bad_frames
        result.bad_frames = there + here
        return f"{client.channel.retries} retries; bad frames: {there} at the board, {here} at the host"

    names = "identity", "byte values", "frame sizes", "round trip", "throughput", "table", "known answer", "errors"
    return dict(
        zip(names, (who, byte_values, frame_sizes, round_trip, throughput, table, decode, error_counts), strict=True)
    )


def linktest(port: Port, *, baud: int = BAUD) -> LinkTest:
    """Stops at the first check that fails; its `detail` explains why.

    Args:
        port: The port of the board.
        baud: The speed of the line.

    Returns:
        Each check that was made. A check that fails is a result, not an error.

    Raises:
        InputError: The port or the speed is wrong.
    """
    result, name = LinkTest(), "connect"
    try:
        with Client(port, baud) as client:
            result.board = client.identity.name
            try:
                for name, check in _checks(client, result).items():
                    result.checks.append(Check(name, True, check()))
            finally:
                result.retries = client.channel.retries
        result.passed = True
    except InputError:
        raise
    except FadekeyError as error:
        result.checks.append(Check(name, False, str(error)))
    return result
