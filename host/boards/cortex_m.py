"""Runs a real firmware image in the unicorn CPU emulator, with the nRF5 peripherals that it uses."""

import bisect
import random
import struct
from collections import Counter, deque
from typing import Any

from ...codegen.build.firmware import RAM_START, STORE_SIZE, Firmware
from ...codegen.formats.errors import FadekeyError, missing_extra
from ...codegen.formats.files import StrPath
from .base import Cost, FlashFile, InProcessBoard, RandomBytes

_PERIPHERALS, _GPIO = 0x40000000, 0x50000000
_HFCLKSTART, _HFCLKSTARTED = 0x0, 0x100
_STARTRX, _STARTTX, _RXDRDY, _TXDRDY, _UART_ENABLE, _RXD, _TXD = 0x2000, 0x2008, 0x2108, 0x211C, 0x2500, 0x2518, 0x251C
_TIMER_CC0 = 0x8540
_RNG_START, _RNG_STOP, _VALRDY, _RNG_VALUE = 0xD000, 0xD004, 0xD100, 0xD508
_NVMC_READY, _NVMC_CONFIG, _ERASEPAGE = 0x1E400, 0x1E504, 0x1E508
_PAINT = b"\xa5"
RUNAWAY_BLOCKS = 10_000_000  # basic blocks without reading the UART: some four seconds of a 16 MHz chip


class CortexMBoard(InProcessBoard):
    """`power_cut_in` counts down flash writes and erases; the one that takes it to zero is left half done."""

    def __init__(self, firmware: Firmware, state: StrPath | None = None, seed: int | None = None) -> None:
        try:
            import unicorn
        except ImportError as error:
            raise missing_extra(f"the {firmware.board} board", "firmware") from error
        self._unicorn: Any = unicorn
        self.firmware, self._chip = firmware, firmware.chip
        self.power_cut_in: int | None = None
        self.flash_operations = 0
        self._random, self._flash_file = RandomBytes(seed), FlashFile(state)
        self._store = bytearray(self._flash_file.load())
        self._cost = Cost(firmware.flash_bytes, firmware.static_ram_bytes)
        self._blocks: dict[int, tuple[int, str]] = {}
        self._trail: list[int] = []  # address * 4096 + size of each block run since the last count
        self.reset()

    def reset(self) -> None:
        unicorn, chip = self._unicorn, self._chip
        # UC_MODE_MCLASS would ignore the model, and let M4 code and unaligned loads pass on an M0.
        cpu = self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        cpu.ctl_set_cpu_model(getattr(unicorn.arm_const, "UC_CPU_ARM_" + chip.cpu.upper().replace("-", "_")))
        cpu.mem_map(0, chip.store_start, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        cpu.mem_map(chip.store_start, STORE_SIZE, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        cpu.mem_map(RAM_START, chip.ram_size, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        cpu.mem_write(0, self.firmware.binary.ljust(chip.store_start, b"\xff"))
        cpu.mem_write(chip.store_start, bytes(self._store))
        cpu.mem_write(RAM_START, _PAINT * chip.ram_size)
        cpu.mmio_map(_PERIPHERALS, 0x20000, self._read_register, None, self._write_register, None)
        cpu.mem_map(_GPIO, 0x1000, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._enter_block)
        cpu.hook_add(unicorn.UC_HOOK_MEM_WRITE, self._write_flash, begin=chip.store_start, end=chip.flash_size - 1)
        stack, self._pc = struct.unpack_from("<II", self.firmware.binary)
        cpu.reg_write(unicorn.arm_const.UC_ARM_REG_SP, stack)
        self._registers: Counter[int] = Counter()
        self._input: deque[int] = deque()
        self._output = b""
        self._powered, self._store_changed = True, False
        self._run()

    def write(self, data: bytes) -> None:
        if self._powered:
            self._input.extend(data)
            self._run()

    def cost(self) -> Cost:
        free = self.memory(RAM_START, self._chip.ram_size)[self.firmware.static_ram_bytes :]
        self._cost.stack_bytes = max(self._cost.stack_bytes, len(free.lstrip(_PAINT)))
        return self._cost

    def memory(self, address: int, size: int) -> bytes:
        return bytes(self._cpu.mem_read(address, size))

    def _run(self) -> None:
        """Until the firmware waits for a byte that is not there."""
        self._waiting, self._busy_blocks, self._fault = False, 0, ""
        while self._powered and not self._waiting and not self._fault:
            self._pause_at = 100_000
            try:
                self._cpu.emu_start(self._pc | 1, 0xFFFFFFFE)
            except self._unicorn.UcError as error:
                self._fault = str(error).split(" (")[0].lower()
            last = self._trail[-1] >> 12 if self._trail else self._pc
            self._busy_blocks += len(self._trail)
            self._count_trail()
            if self._busy_blocks > RUNAWAY_BLOCKS:
                self._fault = "a runaway loop"
        if self._store_changed:
            self._store_changed = False
            self._flash_file.save(bytes(self._store))
        if not self._fault and self.cost().ram_bytes >= self._chip.ram_size:
            self._fault = "a stack overflow"
        if self._fault:
            self._powered = False
            raise FadekeyError(
                f"the {self.firmware.board} firmware stopped in {self._function_at(last)}: {self._fault}"
            )

    def _enter_block(self, cpu: Any, address: int, size: int, _: None) -> None:
        # Only here, between blocks, can the emulator stop and resume exactly.
        if len(self._trail) >= self._pause_at:
            self._pc = address
            cpu.emu_stop()
        else:
            self._trail.append(address << 12 | size)

    def _function_at(self, address: int) -> str:
        functions = self.firmware.functions
        return functions[max(bisect.bisect(functions, (address, "\x7f")) - 1, 0)][1]

    def _count_trail(self) -> None:
        for block, runs in Counter(self._trail).items():
            if block not in self._blocks:
                code, at, count = self.memory(block >> 12, block & 4095), 1, 0
                while at < len(code):
                    at, count = at + (4 if code[at] >= 0xE8 else 2), count + 1  # Thumb-2 instructions take 4 bytes
                self._blocks[block] = count, self._function_at(block >> 12)
            count, function = self._blocks[block]
            self._cost.instructions += count * runs
            self._cost.by_function[function] += count * runs
        self._trail.clear()

    def _halt(self, fault: str = "") -> None:
        self._fault, self._pause_at = fault, 0

    def _read_register(self, cpu: Any, offset: int, size: int, _: None) -> int:
        registers = self._registers
        if offset == _RXDRDY:
            ready = bool(self._input and registers[_STARTRX] and registers[_UART_ENABLE] == 4)
            if not ready:
                self._waiting, self._pause_at = True, 0
            return int(ready)
        if offset == _RXD:
            self._busy_blocks = 0
            return self._input.popleft() if self._input else 0
        if offset == _RNG_VALUE:
            return self._random.take(1)[0]
        if offset == _NVMC_READY:
            cpu.mem_write(self._chip.store_start, bytes(self._store))  # undoes bits that a write tried to set
            return 1
        if offset == _TIMER_CC0:  # a microsecond for every 16 instructions
            self._count_trail()
            return self._cost.instructions // 16 & 0xFFFFFFFF
        return registers[{_HFCLKSTARTED: _HFCLKSTART, _VALRDY: _RNG_START}.get(offset, offset)]

    def _write_register(self, cpu: Any, offset: int, size: int, value: int, _: None) -> None:
        registers = self._registers
        registers[offset] = value
        if offset == _TXD and registers[_STARTTX] and registers[_UART_ENABLE] == 4:
            self._output += bytes([value & 255])
            registers[_TXDRDY] = 1
        elif offset == _RNG_STOP:
            registers[_RNG_START] = 0
        elif offset == _ERASEPAGE:
            at = value - self._chip.store_start
            if registers[_NVMC_CONFIG] != 2 or value % self._chip.page_size or not 0 <= at < STORE_SIZE:
                self._halt(f"an erase at {value:#x} that is not enabled or not a page of the store")
            else:
                self._change_flash(at, b"\xff" * self._chip.page_size)

    def _write_flash(self, cpu: Any, access: int, address: int, size: int, value: int, _: None) -> None:
        at = address - self._chip.store_start
        if self._registers[_NVMC_CONFIG] != 1 or size != 4 or at % 4:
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
