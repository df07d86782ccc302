"""The `native` board (the C server, through cffi) and the `python` board (the device package, on CPython)."""

import functools
import re
import tempfile
from typing import Any

from ...codegen.build.c_sources import Config, packaged_sources, server_sources
from ...codegen.build.compiler import load_library
from ...codegen.build.firmware import STORE_SIZE
from ...codegen.formats.files import StrPath
from ...codegen.formats.table_format import load_table
from ...device.server import Server
from ...device.store import Store
from .base import FlashFile, InProcessBoard, RandomBytes, state_folder

_DECLARATIONS = f"""
typedef struct {{ char flash[{STORE_SIZE}]; char random[16]; uint32_t random_used, flash_changed; }} fk_host;
size_t fk_host_server_size(void);
size_t fk_host_take(void *, void *, const char *, size_t);
void fk_server_init(void *, void *);
"""


@functools.cache
def _native_library() -> tuple[Any, Any]:
    sources = server_sources(Config(), load_table("default").data) | packaged_sources("ports", "fk_host.c")
    return load_library(sources, _DECLARATIONS)


class NativeBoard(InProcessBoard):
    def __init__(self, state: StrPath | None = None, seed: int | None = None) -> None:
        self._ffi, self._lib = _native_library()
        self._random, self._flash_file = RandomBytes(seed), FlashFile(state)
        self._port = self._ffi.new("fk_host *")
        self._server = self._ffi.new("uint64_t[]", self._lib.fk_host_server_size() // 8 + 1)
        self._reply = self._ffi.new("char[256]")
        self._ffi.buffer(self._port.flash)[:] = self._flash_file.load()
        self.reset()

    def reset(self) -> None:
        self._lib.fk_server_init(self._server, self._port)

    def write(self, data: bytes) -> None:
        for part in re.findall(b"[^\0]*\0|[^\0]+", data):
            self._ffi.buffer(self._port.random)[:] = self._random.peek(16)
            size = self._lib.fk_host_take(self._reply, self._server, part, len(part))
            self._output += self._ffi.buffer(self._reply, size)[:]
            self._random.take(self._port.random_used)
            if self._port.flash_changed:
                self._flash_file.save(self._ffi.buffer(self._port.flash)[:])
            self._port.random_used = self._port.flash_changed = 0


class PythonBoard(InProcessBoard):
    def __init__(self, state: StrPath | None = None, seed: int | None = None) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="fadekey-")
        self._store = Store(str(state_folder(state or self._scratch.name)), load_table("default").data)
        self._random = RandomBytes(seed)
        self.reset()

    def reset(self) -> None:
        self._server = Server(self._store, self._random.take)

    def write(self, data: bytes) -> None:
        self._output += b"".join(map(self._server.take, data))

    def close(self) -> None:
        self._scratch.cleanup()
