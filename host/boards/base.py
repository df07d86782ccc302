"""What every emulated board is to the host: a serial line."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...codegen.build.firmware import STORE_SIZE
from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath, read_limited, write_file


@dataclass
class Cost:
    """What a CPU-emulated board has spent so far."""

    flash_bytes: int
    static_ram_bytes: int
    count_by_function: Callable[[], Counter[str]] = Counter
    stack_bytes: int = 0
    instructions: int = 0

    @property
    def by_function(self) -> Counter[str]:
        """The instructions, by the function that they are in. They are sorted out only when asked for."""
        return self.count_by_function()

    @property
    def ram_bytes(self) -> int:
        return self.static_ram_bytes + self.stack_bytes


class Board(ABC):
    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def read(self, timeout: float) -> bytes:
        """Whatever the board has sent; no bytes if nothing comes in time."""

    @abstractmethod
    def reset(self) -> None:
        """As if the power had been cut: only the flash is kept."""

    def close(self) -> None:  # noqa: B027
        """Releases processes and scratch folders."""

    def cost(self) -> Cost | None:
        return None


class InProcessBoard(Board):
    """It has answered by the time that `write` returns, so waiting longer is never of use."""

    _output = b""

    def read(self, timeout: float) -> bytes:
        output, self._output = self._output, b""
        return output


class RandomBytes:
    """A board's random generator. With a seed, boards of every kind draw the same bytes."""

    def __init__(self, seed: int | None) -> None:
        self._key = os.urandom(32) if seed is None else str(seed).encode()
        self._blocks = 0
        self._pool = b""

    def peek(self, size: int) -> bytes:
        while len(self._pool) < size:
            self._pool += hashlib.sha256(b"%b:%d" % (self._key, self._blocks)).digest()
            self._blocks += 1
        return self._pool[:size]

    def take(self, size: int) -> bytes:
        taken = self.peek(size)
        self._pool = self._pool[size:]
        return taken


def state_folder(state: StrPath) -> Path:
    try:
        Path(state).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {state} for a board's state: {error.strerror}") from error
    return Path(state)


class FlashFile:
    """Keeps the table and profile slots of a board's flash between runs, if there is a state folder."""

    def __init__(self, state: StrPath | None) -> None:
        self._path = None if state is None else state_folder(state) / "flash.bin"

    def load(self) -> bytes:
        if not self._path or not self._path.exists():
            return b"\xff" * STORE_SIZE
        data = read_limited(self._path, STORE_SIZE, "a board's flash")
        if len(data) != STORE_SIZE:
            raise InputError(f"{self._path} is not a board's flash: it must have {STORE_SIZE} bytes")
        return data

    def save(self, data: bytes) -> None:
        if self._path:
            write_file(self._path, data)
