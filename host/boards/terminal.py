"""Serves an emulated board on a pseudo-terminal, where any serial program can open it."""

import contextlib
import os
import select
import sys
import threading

from ...codegen.formats.errors import InputError
from .base import Board


def raw_terminal() -> tuple[int, int]:
    """The two ends of a new pseudo-terminal that passes every byte and echoes none."""
    if sys.platform == "win32":
        raise InputError("Windows has no pseudo-terminals: use the port emu://KIND instead")
    import tty

    master, slave = os.openpty()
    tty.setraw(slave)
    return master, slave


class BoardTerminal:
    def __init__(self, board: Board) -> None:
        # Holding the far end open too keeps the line up between one user and the next.
        self._master, self._slave = raw_terminal()
        os.set_blocking(self._master, False)
        self.path = os.ttyname(self._slave)
        self._board = board
        self._stopping = threading.Event()

    def serve(self) -> None:
        """Until `stop` or Ctrl-C. Afterwards the port is gone, as if unplugged."""
        try:
            quiet = 0
            while not self._stopping.is_set():
                quiet += 1
                if select.select([self._master], [], [], 0.0005 if quiet < 400 else 0.02)[0]:
                    self._board.write(os.read(self._master, 4096))
                    quiet = 0
                while reply := self._board.read(0):
                    with contextlib.suppress(BlockingIOError):  # like a UART, it drops what nobody reads
                        os.write(self._master, reply)
                    quiet = 0
        finally:
            os.close(self._master)
            os.close(self._slave)
            self._board.close()

    def stop(self) -> None:
        self._stopping.set()
