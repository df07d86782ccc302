"""A port that does not answer the protocol: finds out what is there, and starts the server if it is a REPL."""

import re
import time

from ...codegen.formats.errors import FadekeyError
from .channel import INTERRUPT, PROMPT, Channel

_LEAVE_RAW_REPL = b"\x02"
_IMPORT_PATIENCE = 60.0  # a small board compiles the package from source in many seconds
# The word is split so that the echo of this line does not look like its output.
_START_SERVER = b"from fadekey.device import serve; print('serv' + 'ing'); serve.console()\r"


class ReplFound(FadekeyError):
    """The port shows MicroPython's REPL rather than the protocol."""


def _listen(channel: Channel, words: bytes, awaited: tuple[bytes, ...], seconds: float) -> bytes | None:
    """Says `words`, and returns the first of `awaited` that the port shows."""
    channel.heard, deadline = b"", time.monotonic() + seconds
    channel.write(words)
    while (left := deadline - time.monotonic()) > 0 and channel.read(left):
        if shown := next((text for text in awaited if text in channel.heard), None):
            return shown
    return None


def boot_loader_trouble(heard: bytes) -> str:
    """The cause and the fix if `heard` is what an Espressif chip's ROM prints when it does not start, else ""."""
    if b"waiting for download" in heard:
        return "is waiting for a download in its boot loader: release the BOOT button (GPIO0) and press reset"
    if b"invalid header: 0xffffffff" in heard:
        return "has no firmware: install MicroPython with esptool"
    return ""


def explain_silence(channel: Channel) -> FadekeyError:
    """Interrupts a MicroPython program, if one runs. It never presses Enter, which could run a half-typed line."""
    name, heard = channel.name, channel.heard
    if _listen(channel, 2 * INTERRUPT + _LEAVE_RAW_REPL, (PROMPT,), 1.5):
        return ReplFound(f"{name} shows a MicroPython REPL")
    if trouble := boot_loader_trouble(heard + channel.heard):
        return FadekeyError(f"{name} {trouble}")
    if channel.sent in heard:
        return FadekeyError(f"{name} only echoes what it is sent: a loopback, or no fadekey firmware")
    if not heard:
        return FadekeyError(f"{name} is silent: no fadekey firmware, a wrong baud rate, or TX and RX swapped")
    if sum(32 <= byte < 127 or byte in b"\r\n\t\x1b" for byte in heard) > 0.9 * len(heard):
        return FadekeyError(f"{name} prints text but does not answer: it runs no fadekey firmware")
    return FadekeyError(f"{name} sends only garbage: probably a wrong baud rate (tried {channel.port.baudrate})")


def start_server(channel: Channel) -> None:
    shown = _listen(channel, INTERRUPT + _START_SERVER, (b"serving", b"Error"), _IMPORT_PATIENCE)
    if shown == b"serving":
        return
    deadline = time.monotonic() + 2
    while not channel.heard.endswith(PROMPT) and time.monotonic() < deadline:  # the rest of the board's message
        channel.read(0.1)
    lines = channel.heard.decode(errors="replace").splitlines()
    cause = next((line.strip() for line in reversed(lines) if "Error" in line), "no answer")
    if re.fullmatch(r"ImportError: no module named '(fadekey|fadekey\.device)'", cause):
        raise ReplFound(f"{channel.name} shows a MicroPython REPL without fadekey: install it with fadekey flash")
    raise FadekeyError(f"the fadekey package does not start on {channel.name}: {cause}")
