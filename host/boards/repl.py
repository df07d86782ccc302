"""A MicroPython board as it comes: a REPL, a file system, and no fadekey."""

import os
import select
import subprocess
import tempfile
import time

from ...codegen.formats.files import StrPath
from .base import Board, state_folder
from .micropython import micropython_command, micropython_environment
from .terminal import raw_terminal

_RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"


class ReplBoard(Board):
    """The Unix interpreter ends on a soft reset, so this restarts it and says what a board would."""

    def __init__(self, state: StrPath | None = None) -> None:
        self._command = micropython_command()
        self._scratch = tempfile.TemporaryDirectory(prefix="fadekey-")
        self._folder = state_folder(state or self._scratch.name).resolve()
        (self._folder / "lib").mkdir(exist_ok=True)
        self._master, self._slave = raw_terminal()
        self._launch()

    def _launch(self) -> None:
        environment = micropython_environment(self._folder / "lib")
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), self._slave)
        self._process = subprocess.Popen([self._command], cwd=self._folder, env=environment, **streams)  # type: ignore[call-overload]
        self._raw = False
        self._read_until(b">>> ")

    def _receive(self, timeout: float) -> bytes:
        data = os.read(self._master, 4096) if select.select([self._master], [], [], timeout)[0] else b""
        self._raw = data.rfind(b"raw REPL") > data.rfind(b">>> ") or (self._raw and b">>> " not in data)
        return data

    def _read_until(self, prompt: bytes) -> None:
        heard, deadline = b"", time.monotonic() + 20
        while prompt not in heard and time.monotonic() < deadline:
            heard += self._receive(0.1)

    def write(self, data: bytes) -> None:
        os.write(self._master, data)

    def read(self, timeout: float) -> bytes:
        if (data := self._receive(timeout)) or self._process.poll() is None:
            return data
        was_raw = self._raw
        self._launch()
        if was_raw:
            self.write(b"\x01")
            self._read_until(b"to exit")
            self._receive(0.02)
        return b"MPY: soft reboot\r\n" + (_RAW_PROMPT if was_raw else b">>> ")

    def reset(self) -> None:
        self._process.kill()
        self._process.wait()
        self._launch()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        os.close(self._master)
        os.close(self._slave)
        self._scratch.cleanup()
