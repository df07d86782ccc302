"""pyserial's handler for emu://KIND, with the options ?state=FOLDER and seed=NUMBER."""

import time
import urllib.parse
from typing import Any

import serial

from ...codegen.formats.errors import InputError
from ..boards.base import Board
from ..boards.kinds import make_board


class Serial(serial.SerialBase):
    """Pass `board` to put an existing board behind the port."""

    def __init__(self, *arguments: Any, board: Board | None = None, **settings: Any) -> None:
        self.board = board
        self._received = b""
        super().__init__(*arguments, **settings)

    def open(self) -> None:
        if self.board is None:
            url = urllib.parse.urlsplit(self.port or "")
            options = dict(urllib.parse.parse_qsl(url.query, keep_blank_values=True))
            if set(options) - {"state", "seed"} or not options.get("seed", "0").isdecimal():
                raise InputError(f"{self.port}: an emu:// port takes only state=FOLDER and seed=NUMBER")
            seed = int(options["seed"]) if "seed" in options else None
            self.board = make_board(url.netloc, options.get("state"), seed)
        self.is_open = True

    def close(self) -> None:
        if self.board:
            self.board.close()
        self.board, self.is_open = None, False

    def _open_board(self) -> Board:
        if not self.board:
            raise serial.PortNotOpenError
        return self.board

    def _reconfigure_port(self) -> None:
        """No setting matters to an emulated line."""

    _update_dtr_state = _update_rts_state = _update_break_state = reset_output_buffer = _reconfigure_port

    @property
    def in_waiting(self) -> int:
        self._received += self._open_board().read(0)
        return len(self._received)

    def receive(self, timeout: float) -> bytes:
        """Whatever the board has sent, as soon as there is anything."""
        data, self._received = self._received or self._open_board().read(timeout), b""
        return data

    def read(self, size: int = 1, /) -> bytes:
        deadline = time.monotonic() + (3600 if self.timeout is None else self.timeout)
        while len(self._received) < size and (data := self._open_board().read(max(deadline - time.monotonic(), 0))):
            self._received += data
        data, self._received = self._received[:size], self._received[size:]
        return data

    def write(self, data: Any, /) -> int:
        self._open_board().write(bytes(data))
        return len(data)

    def reset_input_buffer(self) -> None:
        self.read(self.in_waiting)
