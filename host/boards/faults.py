"""A bad serial line around a board."""

import random
import time
from dataclasses import dataclass

from ...codegen.formats.errors import InputError
from .base import Board, Cost


@dataclass(frozen=True)
class Faults:
    """What a serial line gets wrong, in each direction.

    Attributes:
        frame_loss: The chance that a whole frame is lost.
        frame_corruption: The chance that one byte of a frame is changed.
        drop: The chance that a byte is lost.
        corrupt: The chance that a byte is changed.
        repeat: The chance that a byte comes twice.
        delay: The chance that a byte is held back, for `delay_seconds`.
        baud: Slows the line to this speed.

    Raises:
        InputError: A value is out of range.
    """

    frame_loss: float = 0.0
    frame_corruption: float = 0.0
    drop: float = 0.0
    corrupt: float = 0.0
    repeat: float = 0.0
    delay: float = 0.0
    delay_seconds: float = 0.05
    baud: int | None = None

    def __post_init__(self) -> None:
        for name in "frame_loss", "frame_corruption", "drop", "corrupt", "repeat", "delay":
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"the chance of {name.replace('_', ' ')} must be from 0 to 1")
        if not 0 <= self.delay_seconds <= 60 or (self.baud is not None and self.baud < 50):
            raise InputError("a delay must be from 0 to 60 seconds, and the baud rate at least 50")


class FaultyLine(Board):
    def __init__(self, board: Board, faults: Faults, seed: int | None = None) -> None:
        self._board, self._faults, self._random = board, faults, random.Random(seed)

    def _spoil(self, data: bytes) -> bytes:
        faults, chance = self._faults, self._random.random
        if not data or chance() < faults.frame_loss:
            return b""
        hit = self._random.randrange(len(data)) if chance() < faults.frame_corruption else -1
        spoiled, pause = bytearray(), 10 * len(data) / faults.baud if faults.baud else 0.0
        for at, byte in enumerate(data):
            if at == hit or chance() < faults.corrupt:
                byte ^= self._random.randrange(1, 256)
            spoiled += bytes([byte]) * (0 if chance() < faults.drop else 2 if chance() < faults.repeat else 1)
            pause += faults.delay_seconds * (chance() < faults.delay)
        if pause:
            time.sleep(pause)
        return bytes(spoiled)

    def write(self, data: bytes) -> None:
        self._board.write(self._spoil(data))

    def read(self, timeout: float) -> bytes:
        return self._spoil(self._board.read(timeout))

    def reset(self) -> None:
        self._board.reset()

    def close(self) -> None:
        self._board.close()

    def cost(self) -> Cost | None:
        return self._board.cost()
