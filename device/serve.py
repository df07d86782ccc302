"""Answers the serial protocol on a MicroPython board, until the host or Ctrl-C asks for the REPL back."""

import sys

import micropython

from .server import Server
from .store import Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def uart(port: "Any", store: "Store | None" = None) -> None:
    """On a machine.UART. The console stays free, and Ctrl-C there ends this."""
    server = Server(store or Store())
    while not server.finished:
        for byte in port.read(max(port.any(), 1)) or b"":
            reply = server.take(byte)
            while reply:
                reply = reply[port.write(reply) or 0 :]


def console(server: "Server | None" = None) -> None:
    """On the USB console. Byte 3 is data there, except straight after Enter, which is how mpremote knocks."""
    server = server or Server(Store())
    byte = bytearray(1)
    stream: Any = sys.stdin.buffer
    after_enter = False
    micropython.kbd_intr(-1)
    try:
        while not server.finished and stream.readinto(byte):
            if byte[0] == 3 and after_enter:
                return
            if byte[0] == 13 and after_enter:
                continue
            # A frame's second byte is a command, from 0x40 up, so no frame begins like this.
            after_enter = byte[0] == 13 and not server.reader.size
            reply = server.take(byte[0])
            if reply:
                sys.stdout.buffer.write(reply)
    finally:
        micropython.kbd_intr(3)
