"""An nRF5's CPU and memory in the unicorn emulator: flash with its NOR rules, RAM, and the factory's pages."""

import random
import struct
from abc import ABC, abstractmethod
from typing import Any

from ...codegen.build.targets import RAM_START, STORE_SIZE, Chip
from ...codegen.formats.errors import missing_extra
from ...codegen.formats.files import StrPath
from ...codegen.formats.image_format import Image
from .base import FlashFile

PERIPHERALS, PERIPHERALS_SIZE, GPIO, SYSTEM_CONTROL = 0x40000000, 0x80000, 0x50000000, 0xE000E000
FICR, _ROM_TABLE, PAGE = 0x10000000, 0xF0000000, 0x1000
# Where a chip gives its family and revision, and those of the chips that are sold today.
_FICR_FAMILY, _ROM_FAMILY, _ROM_REVISION = FICR + 0x130, _ROM_TABLE + 0xFE0, _ROM_TABLE + 0xFE8
_REVISIONS = {"nrf51": (1, 9), "nrf52832": (6, 7), "nrf52833": (13, 1), "nrf52840": (8, 5)}
_WRITE_MODE, _ERASE_MODE = 1, 2  # of NVMC.CONFIG
_PAINT = b"\xa5"


class Nrf5(ABC):
    """`power_cut_in` counts down flash writes and erases; the one that takes it to zero is left half done."""

    def __init__(self, chip: Chip, image: Image, state: StrPath | None = None) -> None:
        try:
            import unicorn
        except ImportError as error:
            raise missing_extra("an emulated nRF5", "firmware") from error
        self._unicorn: Any = unicorn
        self.chip, self.image = chip, image
        self.family, self.revision = _REVISIONS[chip.name]
        self.power_cut_in: int | None = None
        self.flash_operations = 0
        self._flash_file = FlashFile(state)
        self._store = bytearray(self._flash_file.load())

    @abstractmethod
    def _halt(self, fault: str = "") -> None:
        """Stops the CPU at the end of the basic block."""

    def _power_on(self) -> None:
        """Makes a new CPU, about to run its reset handler. The caller maps the peripherals."""
        unicorn, chip, image = self._unicorn, self.chip, self.image
        # UC_MODE_MCLASS would ignore the model, and let M4 code and unaligned loads pass on an M0.
        cpu = self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        cpu.ctl_set_cpu_model(getattr(unicorn.arm_const, "UC_CPU_ARM_" + chip.cpu.upper().replace("-", "_")))
        cpu.mem_map(0, chip.store_start, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        cpu.mem_map(chip.store_start, STORE_SIZE, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        cpu.mem_map(RAM_START, chip.ram_size, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        cpu.mem_map(FICR, 2 * PAGE, unicorn.UC_PROT_READ)  # and the UICR after it
        cpu.mem_map(_ROM_TABLE, PAGE, unicorn.UC_PROT_READ)
        cpu.mem_write(0, (b"\xff" * image.start + image.binary).ljust(chip.store_start, b"\xff"))
        cpu.mem_write(chip.store_start, bytes(self._store))
        cpu.mem_write(RAM_START, _PAINT * chip.ram_size)
        cpu.mem_write(FICR, b"\xff" * 2 * PAGE)
        cpu.mem_write(_FICR_FAMILY, struct.pack("<II", self.family, self.revision))
        cpu.mem_write(_ROM_FAMILY, struct.pack("<I", self.family))
        cpu.mem_write(_ROM_REVISION, struct.pack("<I", self.revision << 4))
        store_end = chip.store_start + STORE_SIZE - 1
        cpu.hook_add(unicorn.UC_HOOK_MEM_WRITE, self._write_flash, begin=chip.store_start, end=store_end)
        stack, self._pc = struct.unpack_from("<II", image.binary)
        cpu.reg_write(unicorn.arm_const.UC_ARM_REG_SP, stack)
        self.flash_mode = 0
        self._powered, self._store_changed = True, False

    def memory(self, address: int, size: int) -> bytes:
        return bytes(self._cpu.mem_read(address, size))

    def stack_bytes(self, static_ram_bytes: int) -> int:
        """The deepest that the stack has been since power came on."""
        return len(self.memory(RAM_START, self.chip.ram_size)[static_ram_bytes:].lstrip(_PAINT))

    def settle_flash(self) -> None:
        """Undoes the bits that a write tried to set."""
        self._cpu.mem_write(self.chip.store_start, bytes(self._store))

    def save_flash(self) -> None:
        if self._store_changed:
            self._store_changed = False
            self._flash_file.save(bytes(self._store))

    def erase_page(self, address: int) -> None:
        at = address - self.chip.store_start
        if self.flash_mode != _ERASE_MODE or address % self.chip.page_size or not 0 <= at < STORE_SIZE:
            self._halt(f"an erase at {address:#x} that is not enabled or not a page of the store")
        else:
            self._change_flash(at, b"\xff" * self.chip.page_size)

    def _write_flash(self, cpu: Any, access: int, address: int, size: int, value: int, _: None) -> None:
        at = address - self.chip.store_start
        if self.flash_mode != _WRITE_MODE or size != 4 or at % 4:
            self._halt(f"a flash write at {address:#x} that is not enabled or not a whole word")
        else:
            old = int.from_bytes(self._store[at : at + 4], "little")
            self._change_flash(at, (old & value).to_bytes(4, "little"))

    def _change_flash(self, at: int, new: bytes) -> None:
        self.flash_operations += 1
        if self.power_cut_in is not None:
            self.power_cut_in -= 1
        if self.power_cut_in == 0:
            changed = random.Random(self.flash_operations).randbytes(len(new))
            new = bytes(
                old ^ ((old ^ bits) & some) for old, bits, some in zip(self._store[at:], new, changed, strict=False)
            )
            self._powered, self.power_cut_in = False, None
            self._halt()
        self._store[at : at + len(new)] = new
        self._store_changed = True
