"""The serial port of a board in a room. Time passes in the room while the host waits for an answer."""

import secrets
import threading

from ...codegen.build.firmware import build_firmware
from ...codegen.formats.files import StrPath
from ..boards.base import Board
from .ether import Ether
from .label import RadioImage, read_label
from .multipath import Multipath
from .room import Room
from .scene import Scene

_LOOK_EVERY_US = 2000
_turns = threading.Lock()  # two boards of one room may be served by two threads


def empty_room(scene: Scene) -> Room:
    seed = secrets.randbits(32) if scene.seed is None else scene.seed
    return Room(Ether(Multipath(scene.doppler_hz, scene.snr_db, seed), scene.loss, seed))


class RoomBoard(Board):
    """Adds a board to `room`, which must not have run yet. For the name of a board, a test image is built."""

    def __init__(self, room: Room, image: RadioImage | str, state: StrPath | None = None) -> None:
        if isinstance(image, str):
            image = read_label(build_firmware(image, radio=True).image, image)
        self._room, self.node = room, room.add_board(image, state)

    def write(self, data: bytes) -> None:
        with _turns:
            self.node.hear_host(data, self._room.now)

    def read(self, timeout: float) -> bytes:
        """Returns when the board has finished sending something, or after `timeout` of the room's seconds."""
        with _turns:
            room, sent = self._room, self.node.uart.sent
            deadline, count = room.now + max(1e6 * timeout, _LOOK_EVERY_US), 0
            while room.now < deadline and (not sent or len(sent) > count):
                count = len(sent)
                room.run_until(room.now + _LOOK_EVERY_US)
            data = bytes(sent)
            sent.clear()
            return data

    def reset(self) -> None:
        with _turns:
            self.node.reset(self._room.now)
