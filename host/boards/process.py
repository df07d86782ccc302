"""Boards that are other programs, with the serial line on their standard streams: QEMU and MicroPython."""

import contextlib
import os
import queue
import shutil
import subprocess
import sysconfig
import tempfile
import threading
from pathlib import Path

from ...codegen.bundles import device_sources
from ...codegen.errors import FadekeyError, InputError, missing_extra
from ...codegen.files import StrPath, write_folder
from ...codegen.firmware import Firmware
from ...codegen.table_format import load_table
from .base import Board, state_folder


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


class QemuBoard(ProcessBoard):
    def __init__(self, firmware: Firmware, state: StrPath | None = None, seed: int | None = None) -> None:
        if not shutil.which("qemu-system-arm"):
            raise InputError("the qemu board needs qemu-system-arm: install it (apt install qemu-system-arm)")
        if state is not None:
            raise InputError("QEMU's micro:bit keeps no flash between runs: use the nrf51 board with a state folder")
        super().__init__()
        firmware.save(self.folder / "image.hex")
        self._seed = [] if seed is None else ["-seed", str(seed % 2**63)]
        self.reset()

    def reset(self) -> None:
        """Here the flash is lost too."""
        machine = ["-M", "microbit", "-display", "none", "-monitor", "none", "-device", "loader,file=image.hex"]
        line = ["-chardev", "stdio,id=line,signal=off", "-serial", "chardev:line"]
        self._launch(["qemu-system-arm", *machine, *line, *self._seed], self.folder)


def micropython_command() -> str:
    """The interpreter on PATH if there is one, else the extra's."""
    found = shutil.which("micropython") or shutil.which("micropython", path=sysconfig.get_path("scripts"))
    if not found:
        raise missing_extra("the micropython board", "micropython")
    return found


def micropython_environment(library: Path) -> dict[str, str]:
    return os.environ | {"MICROPYPATH": f"{library}:.frozen"}


def install_device_package(library: Path) -> None:
    files = device_sources() | {"default.fkt": load_table("default").data}
    write_folder(library / "fadekey" / "device", files)


# The same bytes as RandomBytes gives, so that a seeded run is the same on every kind of board.
_SEEDED_SERVER = """
import hashlib, os
from fadekey.device import serve, server, store
pool, blocks = b"", 0
def seeded(size):
    global pool, blocks
    while len(pool) < size:
        pool += hashlib.sha256(("%d:%d" % (SEED, blocks)).encode()).digest()
        blocks += 1
    taken, pool = pool[:size], pool[size:]
    return taken
serve.console(server.Server(store.Store(), os.urandom if SEED is None else seeded))
"""


class MicroPythonBoard(ProcessBoard):
    def __init__(self, state: StrPath | None = None, seed: int | None = None) -> None:
        self._command = [micropython_command(), "-c", f"SEED = {seed}\n{_SEEDED_SERVER}"]
        super().__init__()
        self._state = state_folder(state or self.folder)
        install_device_package(self.folder / "lib")
        self.reset()

    def reset(self) -> None:
        self._launch(self._command, self._state, micropython_environment(self.folder / "lib"))
