"""Runs a real firmware image in the unicorn CPU emulator, with the nRF5 peripherals that it uses."""

import bisect
from collections import Counter, deque
from typing import Any

from ...codegen.build.firmware import Firmware
from ...codegen.formats.errors import FadekeyError
from ...codegen.formats.files import StrPath
from .base import Cost, InProcessBoard, RandomBytes
from .nrf5 import GPIO, PAGE, PERIPHERALS, PERIPHERALS_SIZE, SYSTEM_CONTROL, Nrf5

_HFCLKSTART, _HFCLKSTARTED = 0x0, 0x100
_STARTRX, _STARTTX, _RXDRDY, _TXDRDY, _UART_ENABLE, _RXD, _TXD = 0x2000, 0x2008, 0x2108, 0x211C, 0x2500, 0x2518, 0x251C
_TIMER_CC0 = 0x8540
_RNG_START, _RNG_STOP, _VALRDY, _RNG_VALUE = 0xD000, 0xD004, 0xD100, 0xD508
_NVMC_READY, _NVMC_CONFIG, _ERASEPAGE = 0x1E400, 0x1E504, 0x1E508
RUNAWAY_BLOCKS = 10_000_000  # basic blocks without reading the UART: some four seconds of a 16 MHz chip


class CortexMBoard(InProcessBoard, Nrf5):
    """A board that only serves its serial port. It has no clock of its own, and runs when it is spoken to."""

    def __init__(self, firmware: Firmware, state: StrPath | None = None, seed: int | None = None) -> None:
        Nrf5.__init__(self, firmware.chip, firmware.image, state)
        self.firmware, self._random = firmware, RandomBytes(seed)
        self._cost = Cost(firmware.flash_bytes, firmware.static_ram_bytes)
        self._blocks: dict[int, tuple[int, str]] = {}
        self._trail: list[int] = []  # address * 4096 + size of each block run since the last count
        self.reset()

    def reset(self) -> None:
        self._power_on()
        self._cpu.mmio_map(PERIPHERALS, PERIPHERALS_SIZE, self._read_register, None, self._write_register, None)
        for page in GPIO, SYSTEM_CONTROL:
            self._cpu.mem_map(page, PAGE, self._unicorn.UC_PROT_READ | self._unicorn.UC_PROT_WRITE)
        self._cpu.hook_add(self._unicorn.UC_HOOK_BLOCK, self._enter_block)
        self._registers: Counter[int] = Counter()
        self._input: deque[int] = deque()
        self._output = b""
        self._run()

    def write(self, data: bytes) -> None:
        if self._powered:
            self._input.extend(data)
            self._run()

    def cost(self) -> Cost:
        self._cost.stack_bytes = max(self._cost.stack_bytes, self.stack_bytes(self.firmware.static_ram_bytes))
        return self._cost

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
        self.save_flash()
        if not self._fault and self.cost().ram_bytes >= self.chip.ram_size:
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
            self.settle_flash()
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
        elif offset == _NVMC_CONFIG:
            self.flash_mode = value
        elif offset == _ERASEPAGE:
            self.erase_page(value)
