"""The nRF5's smaller peripherals: its clock, UART, random generator and flash controller."""

from collections import deque
from typing import ClassVar

from ..boards.base import RandomBytes
from ..boards.nrf5 import Nrf5
from .peripheral import INTENCLR, INTENSET, NEVER, Peripheral, Register, bits, events, tasks


class Clock(Peripheral):
    """The crystal. The rest of its page is POWER and the errata's registers, which only hold their values."""

    REGISTERS: ClassVar = tasks(HFCLKSTART=0x000, HFCLKSTOP=0x004) | events(HFCLKSTARTED=0x100)
    UNDOCUMENTED = None
    _START_US = 800
    running = False

    def task_hfclkstart(self, now: float) -> None:
        self.due = now + self._START_US

    def task_hfclkstop(self, now: float) -> None:
        self.running, self.due = False, NEVER

    def expire(self, now: float) -> None:
        self.running, self.due = True, NEVER
        self.signal("HFCLKSTARTED", now)


class Rng(Peripheral):
    REGISTERS: ClassVar = {
        **tasks(START=0x000, STOP=0x004),
        **events(VALRDY=0x100),
        "CONFIG": Register(0x504, bits(DERCEN=0)),
        "VALUE": Register(0x508, {"VALUE": (0, 8)}, "read-only"),
    }

    def __init__(self, source: RandomBytes, series: int) -> None:
        super().__init__("RNG")
        self._source = source
        self._byte_us = 677 if series == 51 else 120  # with bias correction

    def task_start(self, now: float) -> None:
        self.due = now + self._byte_us

    def task_stop(self, now: float) -> None:
        self.due = NEVER

    def expire(self, now: float) -> None:
        self.values["VALUE"], self.due = self._source.take(1)[0], now + self._byte_us
        self.signal("VALRDY", now)


class Uart(Peripheral):
    """At 115200 baud. A byte that finds the FIFO full is lost, as on the chip."""

    _INTERRUPTS = bits(RXDRDY=2, TXDRDY=7)
    REGISTERS: ClassVar = {
        **tasks(STARTRX=0x000, STARTTX=0x008),
        **events(RXDRDY=0x108, TXDRDY=0x11C),
        "INTENSET": Register(INTENSET, _INTERRUPTS),
        "INTENCLR": Register(INTENCLR, _INTERRUPTS),
        "ENABLE": Register(0x500, {"ENABLE": (0, 3)}),
        "PSELTXD": Register(0x50C, reset=0xFFFFFFFF),
        "PSELRXD": Register(0x514, reset=0xFFFFFFFF),
        "RXD": Register(0x518, {"RXD": (0, 8)}, "read-only"),
        "TXD": Register(0x51C, {"TXD": (0, 8)}, "write-only"),
        "BAUDRATE": Register(0x524),
    }
    BYTE_US = 10e6 / 115200
    _FIFO_SIZE, _ENABLED, _BAUD_115200 = 6, 4, 0x01D7E000

    def __init__(self, tx_pin: int, rx_pin: int) -> None:
        super().__init__("UART0")
        self.sent = bytearray()
        self._wired = {"ENABLE": self._ENABLED, "BAUDRATE": self._BAUD_115200, "PSELTXD": tx_pin, "PSELRXD": rx_pin}
        self._line: deque[int] = deque()
        self._fifo: deque[int] = deque()
        self._receiving = self._sending = False
        self._arrives = self._leaves = NEVER

    def _check_set_up(self, task: str) -> bool:
        for register, value in self._wired.items():
            if self.values[register] != value:
                raise self.misuse(
                    task, f"came with {register} at {self.values[register]:#x}; the board needs {value:#x}"
                )
        return True

    def task_startrx(self, now: float) -> None:
        self._receiving = self._check_set_up("TASKS_STARTRX")

    def task_starttx(self, now: float) -> None:
        self._sending = self._check_set_up("TASKS_STARTTX")

    def receive(self, data: bytes, now: float) -> None:
        """Bytes from the host, which arrive at the line's pace."""
        if data and not self._line:
            self._arrives = now + self.BYTE_US
        self._line.extend(data)
        self.due = min(self._arrives, self._leaves)

    def read_rxd(self, now: float) -> None:
        if not self._fifo:
            raise self.misuse("RXD", "was read with no byte in it")
        self.values["RXD"] = self._fifo.popleft()
        if self._fifo:
            self.signal("RXDRDY", now)

    def write_txd(self, now: float) -> None:
        if not self._sending or self._leaves != NEVER:
            raise self.misuse("TXD", "was written before STARTTX, or before the last byte had left")
        self._leaves = now + self.BYTE_US
        self.due = min(self._arrives, self._leaves)

    def expire(self, now: float) -> None:
        if self._leaves <= now:
            self.sent.append(self.values["TXD"])
            self._leaves = NEVER
            self.signal("TXDRDY", now)
        else:
            byte = self._line.popleft()
            self._arrives = now + self.BYTE_US if self._line else NEVER
            if self._receiving and len(self._fifo) < self._FIFO_SIZE:
                self._fifo.append(byte)
                if len(self._fifo) == 1:
                    self.signal("RXDRDY", now)
        self.due = min(self._arrives, self._leaves)


class Nvmc(Peripheral):
    """Writes and erases take no time here."""

    REGISTERS: ClassVar = {
        "READY": Register(0x400, bits(READY=0), "read-only", reset=1),
        "CONFIG": Register(0x504, {"WEN": (0, 2)}),
        "ERASEPAGE": Register(0x508),
    }

    def __init__(self, chip: Nrf5) -> None:
        super().__init__("NVMC")
        self._chip = chip

    def read_ready(self, now: float) -> None:
        self._chip.settle_flash()

    def write_config(self, now: float) -> None:
        self._chip.flash_mode = self.values["CONFIG"]

    def write_erasepage(self, now: float) -> None:
        self._chip.erase_page(self.values["ERASEPAGE"])
