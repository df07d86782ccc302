"""Runs a real firmware image in the unicorn CPU emulator, with the nRF5 peripherals that it uses."""

import bisect
from collections import Counter, deque
from typing import Any

from ...codegen.build.firmware import Firmware
from ...codegen.formats.errors import FadekeyError
from ...codegen.formats.files import StrPath
from .base import Cost, InProcessBoard, RandomBytes
from .cycles import Meter
from .nrf5 import GPIO, PAGE, PERIPHERALS, PERIPHERALS_SIZE, SYSTEM_CONTROL, Nrf5

_HFCLKSTART, _HFCLKSTARTED = 0x0, 0x100
_STARTRX, _STARTTX, _RXDRDY, _TXDRDY, _UART_ENABLE, _RXD, _TXD = 0x2000, 0x2008, 0x2108, 0x211C, 0x2500, 0x2518, 0x251C
_TIMER_CC0 = 0x8540
_RNG_START, _RNG_STOP, _VALRDY, _RNG_VALUE = 0xD000, 0xD004, 0xD100, 0xD508
_NVMC_READY, _NVMC_CONFIG, _ERASEPAGE = 0x1E400, 0x1E504, 0x1E508
_NOWHERE = 0xFFFFFFFE  # no code is there
RUNAWAY_CYCLES = 160_000_000  # without reading the UART: ten seconds of a 16 MHz chip
_SLICE_CYCLES = 1_000_000  # between these, Python can take a Ctrl-C


class CortexMBoard(InProcessBoard, Nrf5):
    """A board that only serves its serial port. It has no clock of its own, and runs when it is spoken to."""

    def __init__(self, firmware: Firmware, state: StrPath | None = None, seed: int | None = None) -> None:
        Nrf5.__init__(self, firmware.chip, firmware.image, state)
        self.firmware, self._random = firmware, RandomBytes(seed)
        self._cost = Cost(firmware.flash_bytes, firmware.static_ram_bytes, self._count_by_function)
        self._hook = Meter(b"\xff" * firmware.image.start + firmware.image.binary)
        self._meter = self._hook.state
        self._meter.breakpoints = _NOWHERE, _NOWHERE
        self.reset()

    def reset(self) -> None:
        self._power_on()
        self._cpu.mmio_map(PERIPHERALS, PERIPHERALS_SIZE, self._read_register, None, self._write_register, None)
        for page in GPIO, SYSTEM_CONTROL:
            self._cpu.mem_map(page, PAGE, self._unicorn.UC_PROT_READ | self._unicorn.UC_PROT_WRITE)
        self._hook.attach(self._cpu)
        self._registers: Counter[int] = Counter()
        self._input: deque[int] = deque()
        self._output = b""
        self._run()

    def write(self, data: bytes) -> None:
        if self._powered:
            self._input.extend(data)
            self._run()

    def cost(self) -> Cost:
        return self._cost

    def _count_by_function(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for halfword in self._hook.spent.nonzero()[0].tolist():
            counts[self._function_at(2 * halfword)] += int(self._hook.spent[halfword])
        return counts

    def _run(self) -> None:
        """Until the firmware waits for a byte that is not there."""
        meter = self._meter
        self._waiting, self._busy_since, self._fault = False, meter.cycles, ""
        while self._powered and not self._waiting and not self._fault:
            meter.limit = meter.cycles + _SLICE_CYCLES
            try:
                self._cpu.emu_start(self._pc | 1, _NOWHERE)
            except self._unicorn.UcError as error:
                self._fault = str(error).split(" (")[0].lower()
            self._pc = meter.address
            if meter.cycles - self._busy_since > RUNAWAY_CYCLES:
                self._fault = "a runaway loop"
        self.save_flash()
        self._cost.instructions = meter.instructions
        self._cost.stack_bytes = max(self._cost.stack_bytes, self.stack_bytes(self.firmware.static_ram_bytes))
        if not self._fault and self._cost.ram_bytes >= self.chip.ram_size:
            self._fault = "a stack overflow"
        if self._fault:
            self._powered = False
            function = self._function_at(meter.next - 2)  # the end of the last block that ran
            raise FadekeyError(f"the {self.firmware.board} firmware stopped in {function}: {self._fault}")

    def _function_at(self, address: int) -> str:
        functions = self.firmware.functions
        return functions[max(bisect.bisect(functions, (address, "\x7f")) - 1, 0)][1]

    def _halt(self, fault: str = "") -> None:
        self._fault, self._meter.limit = fault, 0

    def _read_register(self, cpu: Any, offset: int, size: int, _: None) -> int:
        registers = self._registers
        if offset == _RXDRDY:
            ready = bool(self._input and registers[_STARTRX] and registers[_UART_ENABLE] == 4)
            if not ready:
                self._waiting, self._meter.limit = True, 0
            return int(ready)
        if offset == _RXD:
            self._busy_since = self._meter.cycles
            return self._input.popleft() if self._input else 0
        if offset == _RNG_VALUE:
            return self._random.take(1)[0]
        if offset == _NVMC_READY:
            self.settle_flash()
            return 1
        if offset == _TIMER_CC0:  # a microsecond for every 16 instructions
            return int(self._meter.instructions // 16 & 0xFFFFFFFF)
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
