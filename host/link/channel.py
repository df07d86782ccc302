"""Requests and answers over a serial line: sequence numbers, time-outs and retries."""

import contextlib
import secrets
import time
from collections.abc import Iterator

import serial

from ...codegen.formats.errors import FadekeyError
from ...device import errors, frames, requests
from . import protocol_emu
from .ports import LINE_ERRORS, close_port, usb_identity

MAX_TRIES = 200
PROMPT, INTERRUPT = b">>> ", b"\x03"  # MicroPython's
_PRINTABLE = bytes(range(33, 127))
_POLL_SECONDS = 0.02
# The J-Link on an nRF52 DK loses or garbles USB packets of over 64 bytes while its mass storage is on.
_SEGGER_VENDOR_ID = 0x1366
_SHORT_WRITE = 64
_J_LINK_FIX = "on a J-Link, turn its mass storage off (MSDDisable in JLinkExe)"


class Refusal(FadekeyError):
    """The board answered with an error."""

    def __init__(self, port: str, code: int) -> None:
        super().__init__(f"{port}: {errors.cause(code)}")
        self.code = code


class Silence(FadekeyError):
    """No answer came."""


class Channel:
    def __init__(self, port: serial.SerialBase) -> None:
        self.port = port
        self.name = str(port.port)
        self.reader = frames.FrameReader()
        self.retries = 0
        self.heard = b""  # the end of all that came in for the last request, to explain a silence
        self.sent = b""
        self._sequence = 0
        self._round_trip = 0.05  # a running estimate, in seconds
        self._splits_writes = usb_identity(self.name)[0] == _SEGGER_VENDOR_ID
        with self._line():
            port.timeout = _POLL_SECONDS  # set once: pyserial configures the whole port again for each change

    @contextlib.contextmanager
    def _line(self) -> Iterator[None]:
        try:
            yield
        except LINE_ERRORS as error:
            raise FadekeyError(f"{self.name} was unplugged or closed ({error})") from error

    def write(self, data: bytes) -> None:
        with self._line():
            while self._splits_writes and len(data) > _SHORT_WRITE:
                self.port.write(data[:_SHORT_WRITE])
                time.sleep(10 * _SHORT_WRITE / self.port.baudrate)  # its time on the wire, or the system joins them
                data = data[_SHORT_WRITE:]
            self.port.write(data)

    def close(self) -> None:
        close_port(self.port)

    def read(self, timeout: float) -> bytes:
        """Whatever has come, as soon as anything has."""
        deadline = time.monotonic() + timeout
        with self._line():
            if isinstance(self.port, protocol_emu.Serial):  # its board knows when waiting is of no use
                data = self.port.receive(timeout)
            else:
                while not (data := self.port.read(1)) and time.monotonic() < deadline:
                    pass
                data += self.port.read(self.port.in_waiting) if data else b""  # type: ignore[attr-defined]
        self.heard = (self.heard + data)[-4096:]
        return data

    def _await(self, header: bytes, timeout: float) -> bytes | None:
        deadline = time.monotonic() + timeout
        while (left := deadline - time.monotonic()) > 0 and (data := self.read(left)):
            contents = [content for content in map(self.reader.take, data) if content]
            for content in contents:
                if content[:3] == header and len(content) > 3:
                    return content[3:]
        return None

    def hello(self, patience: float) -> bytes:
        """Opens a new session. A REPL may be listening, so the frame is chosen to hold none of its control keys."""
        while True:
            numbers = bytes(secrets.choice(_PRINTABLE) for _ in range(6))  # the sequence and the session
            if all(byte in _PRINTABLE for byte in frames.seal(bytes([requests.HELLO]) + numbers)[2:-1]):
                self._sequence = int.from_bytes(numbers[:2], "little") - 1
                return self.request(requests.HELLO, numbers[2:], patience)

    def request(self, command: int, payload: bytes = b"", patience: float = 10.0) -> bytes:
        """Sends until answered. The board carries a request out once, however often it arrives."""
        self._sequence = (self._sequence + 1) & 0xFFFF
        number = self._sequence.to_bytes(2, "little")
        self.sent, self.heard = frames.seal(bytes([command]) + number + payload), b""
        on_the_wire = 10 * (len(self.sent) + frames.MAX_PAYLOAD + 11) / self.port.baudrate
        started = time.monotonic()
        for attempt in range(MAX_TRIES):
            sent_at = time.monotonic()
            self.write(self.sent)
            timeout = on_the_wire + min((0.15 + 3 * self._round_trip) * 1.2**attempt, 1.0)
            if answer := self._await(bytes([command | requests.ANSWER]) + number, timeout):
                self._round_trip += (time.monotonic() - sent_at - self._round_trip) / 4
                if -answer[0] == errors.NO_SESSION:
                    raise FadekeyError(f"{self.name}: the board was reset halfway; try again")
                if answer[0]:
                    raise Refusal(self.name, -answer[0])
                return answer[1:]
            self.retries += 1
            if attempt and len(self.sent) > _SHORT_WRITE and not isinstance(self.port, protocol_emu.Serial):
                self._splits_writes = True  # two long frames lost in a row: it may be a J-Link under another name
            if PROMPT in self.heard or (command == requests.HELLO and self.sent[2:-1] in self.heard):
                raise Silence(f"{self.name} fell back to its REPL: the board was reset or its program failed")
            if time.monotonic() - started > patience:
                break
        fix = f"; {_J_LINK_FIX}" if self._splits_writes and len(self.sent) > _SHORT_WRITE else ""
        raise Silence(
            f"{self.name} stopped answering after {attempt + 1} tries: the board hangs or the line is too bad{fix}"
        )
