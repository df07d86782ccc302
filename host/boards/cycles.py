"""Counts an emulated CPU's cycles and instructions, through the hook in cycles.c."""

import ctypes
import functools
from pathlib import Path
from typing import Any

import numpy as np

from ...codegen.build.c_sources import folder_sources
from ...codegen.build.compiler import load_library
from ...codegen.formats.errors import FadekeyError

_DECLARATIONS = """
typedef struct {
    uint64_t cycles, instructions, limit;
    uint32_t address, next, breakpoints[2], passing, waiting, masked, stopped, flash_size;
    int (*stop)(void *engine);
    const uint16_t *flash;
    uint32_t *costs;
    uint64_t *spent;
} meter;
void count_block(void *engine, uint64_t address, uint32_t size, meter *m);
"""


@functools.cache
def _library() -> tuple[Any, Any]:
    return load_library(folder_sources(Path(__file__).parent, "cycles.c"), _DECLARATIONS)


class Meter:
    """`state` is the hook's struct. It outlasts resets of the CPU, since time goes on."""

    def __init__(self, flash: bytes) -> None:
        from unicorn.unicorn_py3.unicorn import uclib

        ffi, self._code = _library()
        self._ffi, self._unicorn_library = ffi, uclib
        self._flash = ffi.from_buffer("uint16_t[]", flash + bytes(4))
        self._costs = ffi.new("uint32_t[]", len(self._flash))
        self.spent = np.zeros(len(self._flash), np.uint64)  # instructions, by the halfword at which their block begins
        self.state = ffi.new("meter *", {"flash": self._flash, "costs": self._costs, "flash_size": len(flash)})
        self.state.spent = ffi.from_buffer("uint64_t[]", self.spent)
        self.state.stop = ffi.cast("int (*)(void *)", ctypes.cast(uclib.uc_emu_stop, ctypes.c_void_p).value)

    def attach(self, cpu: Any) -> None:
        """unicorn's Python binding takes only Python hooks, so this calls its C library."""
        from unicorn import UC_HOOK_BLOCK

        hook, state = (
            ctypes.c_void_p(int(self._ffi.cast("uintptr_t", pointer)))
            for pointer in (self._code.count_block, self.state)
        )
        everywhere = ctypes.c_uint64(1), ctypes.c_uint64(0)
        handle = ctypes.byref(ctypes.c_size_t())
        if self._unicorn_library.uc_hook_add(cpu._uch, handle, UC_HOOK_BLOCK, hook, state, *everywhere):
            raise FadekeyError("this version of unicorn does not take a hook in C: install unicorn 2.1")
