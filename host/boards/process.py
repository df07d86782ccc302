"""A board that is another program, with the serial line on its standard streams."""

import contextlib
import queue
import subprocess
import tempfile
import threading
from pathlib import Path

from ...codegen.formats.errors import FadekeyError
from .base import Board


class ProcessBoard(Board):
    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="fadekey-")
        self.folder = Path(self._scratch.name)
        self._process: subprocess.Popen[bytes] | None = None

    def _launch(self, command: list[str], folder: Path, environment: dict[str, str] | None = None) -> None:
        self._stop()
        with open(self.folder / "errors.txt", "wb") as errors:
            pipe = subprocess.PIPE
            process = subprocess.Popen(command, 0, None, pipe, pipe, errors, cwd=folder, env=environment)
        output: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._process, self._output = process, output

        def collect() -> None:
            assert process.stdout
            with process.stdout:
                while data := process.stdout.read(4096):
                    output.put(data)
            output.put(b"")

        threading.Thread(target=collect, daemon=True).start()

    def _stop(self) -> None:
        if self._process and self._process.stdin:
            self._process.kill()
            self._process.wait()
            self._process.stdin.close()

    def write(self, data: bytes) -> None:
        if self._process and self._process.stdin:
            with contextlib.suppress(BrokenPipeError):  # `read` reports why
                self._process.stdin.write(data)

    def read(self, timeout: float) -> bytes:
        try:
            if data := self._output.get(timeout=timeout):
                return data
        except queue.Empty:
            return b""
        last_words = (self.folder / "errors.txt").read_text(errors="replace").strip().splitlines()[-1:]
        raise FadekeyError(": ".join(["the emulated board's process ended", *last_words]))

    def close(self) -> None:
        self._stop()
        self._scratch.cleanup()
