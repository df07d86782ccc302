"""The device package on a real MicroPython interpreter."""

import os
from pathlib import Path

from ...codegen.build.bundles import device_sources
from ...codegen.formats.files import StrPath, write_folder
from ...codegen.formats.table_format import load_table
from .base import state_folder
from .interpreter import micropython_command as micropython_command
from .process import ProcessBoard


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
