"""One emulated board in the room: its CPU, its interrupts and its peripherals, on the room's clock."""

import random
import struct
from collections.abc import Callable
from typing import Any

from ...codegen.build.targets import TARGETS
from ...codegen.formats.errors import FadekeyError
from ...codegen.formats.files import StrPath
from ..boards.base import RandomBytes
from ..boards.cycles import Meter
from ..boards.nrf5 import FICR, GPIO, PAGE, PERIPHERALS, PERIPHERALS_SIZE, SYSTEM_CONTROL, Nrf5
from .devices import Clock, Nvmc, Rng, Uart
from .ether import Antenna, Transmission
from .label import PROBE, STATUS, Event, Probe, RadioImage, Status
from .leds import Pins
from .peripheral import NEVER, Misuse, Peripheral
from .radio import Radio, State
from .timer import Timer

CRYSTAL_ERROR = 20e-6
_DEVICE_ID = FICR + 0x60
_ISER, _ICER, _ICPR = 0x100, 0x180, 0x280
_FIRST_INTERRUPT_VECTOR, _EXCEPTION_FRAME_SIZE, _EXCEPTION_CYCLES = 16, 32, 32
_MAX_KEY_SIZE = 32
_SPINNING = 4  # reads in a row of one register that stays 0

Observer = Callable[["Node", Event, Status, Probe | bytes | None], object]


class Node(Nrf5):
    """Times are microseconds. A peripheral's number is both its page and its interrupt."""

    def __init__(self, radio_image: RadioImage, antenna: Antenna, seed: int, state: StrPath | None = None) -> None:
        self._target = TARGETS[radio_image.board]
        super().__init__(self._target.chip, radio_image.image, state)
        self.radio_image, self.number, self._antenna = radio_image, antenna.number, antenna
        self.observer: Observer = lambda *notice: None
        chance = random.Random(f"{seed} board {self.number}")
        self._identity, self._random = chance.randbytes(8), RandomBytes(chance.getrandbits(256))
        self._crystal = 1 + chance.uniform(-CRYSTAL_ERROR, CRYSTAL_ERROR)
        self._megahertz = self.chip.megahertz * self._crystal
        self._hook = Meter(bytes(self.image.start) + self.image.binary)
        self._meter = self._hook.state
        self._trap = self.chip.store_start - 16  # unused flash, to which interrupt handlers return
        self._meter.breakpoints = radio_image.notice_address, self._trap
        self._meter.cycles = int(chance.uniform(0, 10_000) * self._megahertz)  # no two are switched on at once
        self._deepest_stack = 0
        self._start()

    def _start(self) -> None:
        self._power_on()
        cpu, target = self._cpu, self._target
        cpu.mem_write(_DEVICE_ID, self._identity)
        cpu.mmio_map(PERIPHERALS, PERIPHERALS_SIZE, self._read, None, self._write, None)
        cpu.mmio_map(GPIO, PAGE, lambda *access: 0, None, self._write_pins, None)
        cpu.mmio_map(SYSTEM_CONTROL, PAGE, lambda *access: 0, None, self._write_nvic, None)
        self._hook.attach(cpu)
        self.pins, self._clock = Pins(target.leds), Clock("CLOCK")
        self.radio, self.uart = Radio(self, self._antenna), Uart(target.tx_pin, target.rx_pin)
        narrow = 16 if self.chip.series == 51 else 32
        self._peripherals: dict[int, Peripheral] = {
            0: self._clock,
            1: self.radio,
            2: self.uart,
            8: Timer("TIMER0", 16 * self._crystal),
            9: Timer("TIMER1", 16 * self._crystal, narrow),
            10: Timer("TIMER2", 16 * self._crystal, narrow),
            13: Rng(self._random, self.chip.series),
            30: Nvmc(self),
        }
        self._other_registers: dict[int, int] = {}
        self._enabled = self._pending = self._lines = self._active = 0  # a bit for each interrupt
        self._interrupted: tuple[Any, int] | None = None
        self._meter.masked = 0
        self._asleep, self._fault = False, ""
        self._last_read = self._reads = 0
        self._due, self._bound = NEVER, 0.0
        self._antenna.on_air = self._on_air

    def reset(self, now: float) -> None:
        """As if the power had been cut and come back at `now`."""
        self.peak_stack_bytes()
        self.radio.abort(now)
        self._meter.cycles = max(self._meter.cycles, int(now * self._megahertz))
        self._start()

    def crystal_runs(self) -> bool:
        return self._clock.running

    def write_memory(self, address: int, data: bytes) -> None:
        self._cpu.mem_write(address, data)

    def peak_stack_bytes(self) -> int:
        self._deepest_stack = max(self._deepest_stack, self.stack_bytes(self.radio_image.static_ram_bytes))
        if self._deepest_stack + self.radio_image.static_ram_bytes >= self.chip.ram_size:
            raise FadekeyError(f"the {self.radio_image.board} firmware overflowed its stack")
        return self._deepest_stack

    @property
    def instructions(self) -> int:
        return int(self._meter.instructions)

    @property
    def now(self) -> float:
        return float(self._meter.cycles / self._megahertz)

    @property
    def next_time(self) -> float:
        """The earliest that this board can do anything, unless a packet or its host wakes it."""
        return self._due if self._asleep else self.now

    def hear_host(self, data: bytes, now: float) -> None:
        self.uart.receive(data, max(now, self.now))
        self._due = min(self._due, self.uart.due)

    def _on_air(self, sent: Transmission) -> None:
        self.radio.consider(sent)
        self._due = min(self._due, self.radio.due)

    def _halt(self, fault: str = "") -> None:
        self._fault, self._bound, self._meter.limit = fault, 0.0, 0

    def _take_note(self, number: int, peripheral: Peripheral) -> None:
        """After a peripheral has changed. An interrupt stays pending once its line has been high."""
        bit = 1 << number
        self._lines = self._lines | bit if peripheral.interrupting else self._lines & ~bit
        self._pending |= self._lines & ~self._active
        self._due = min([each.due for each in self._peripherals.values()])

    def _catch_up(self, now: float) -> None:
        while (due := self._due) <= now:
            number, peripheral = next(item for item in self._peripherals.items() if item[1].due == due)
            peripheral.expire(due)
            self._take_note(number, peripheral)

    def _set_limit(self) -> None:
        """Where the CPU must next stop: at the room's bound, a peripheral's next event, or an interrupt."""
        self._meter.limit = int(min(self._bound, self._due) * self._megahertz) + 1
        self._meter.waiting = 0 if self._active else self._pending & self._enabled

    def _access(self, offset: int, size: int) -> tuple[Peripheral | None, float]:
        now = self._meter.cycles / self._megahertz
        if self._due <= now:
            self._catch_up(now)
        peripheral = self._peripherals.get(offset >> 12)
        if peripheral and size != 4:
            raise Misuse(f"{peripheral.name} was given an access of {size} bytes, and takes only whole words")
        return peripheral, now

    def _read(self, cpu: Any, offset: int, size: int, _: None) -> int:
        peripheral, now = self._access(offset, size)
        if not peripheral:
            return self._other_registers.get(offset, 0)
        value = peripheral.read(offset % PAGE, now)
        if peripheral is self.uart:  # the one whose state a read changes
            self._take_note(offset >> 12, peripheral)
        self._reads = self._reads + 1 if offset == self._last_read and not value else 0
        self._last_read = offset
        if self._reads >= _SPINNING:  # nothing can end this loop before the next event, so skip to it
            self._meter.cycles = max(self._meter.cycles, self._meter.limit)
        return value

    def _write(self, cpu: Any, offset: int, size: int, value: int, _: None) -> None:
        peripheral, now = self._access(offset, size)
        self._last_read = 0
        if not peripheral:
            self._other_registers[offset] = value
            return
        before = peripheral.due, peripheral.interrupting, self.radio.state
        peripheral.write(offset % PAGE, value, now)
        if before != (peripheral.due, peripheral.interrupting, self.radio.state):
            self._take_note(offset >> 12, peripheral)
            if self.radio.state == State.RX != before[2]:
                self._bound = now  # from here on, the room must say how far it is safe to go
            self._set_limit()

    def _write_pins(self, cpu: Any, offset: int, size: int, value: int, _: None) -> None:
        self.pins.write(offset, value)

    def _write_nvic(self, cpu: Any, offset: int, size: int, value: int, _: None) -> None:
        self._last_read = 0
        if offset == _ISER:
            self._enabled |= value
        elif offset == _ICER:
            self._enabled &= ~value
        elif offset == _ICPR:
            self._pending = self._pending & ~value | self._lines & ~self._active
        self._meter.waiting = 0 if self._active else self._pending & self._enabled

    def _register(self, name: str) -> int:
        return int(self._cpu.reg_read(getattr(self._unicorn.arm_const, "UC_ARM_REG_" + name)))

    def _enter_interrupt(self) -> None:
        """All interrupts have one priority, so a handler runs to its end, like a function that is slipped in."""
        cpu, constants, waiting = self._cpu, self._unicorn.arm_const, self._pending & self._enabled
        self._active = waiting & -waiting
        self._pending &= ~self._active
        self._interrupted = cpu.context_save(), self._pc
        stack = (self._register("SP") - _EXCEPTION_FRAME_SIZE) & ~7
        cpu.mem_write(stack, bytes(_EXCEPTION_FRAME_SIZE))
        cpu.reg_write(constants.UC_ARM_REG_SP, stack)
        cpu.reg_write(constants.UC_ARM_REG_LR, self._trap | 1)
        cpu.reg_write(constants.UC_ARM_REG_XPSR, 1 << 24)  # Thumb, and out of any IT block
        vector = _FIRST_INTERRUPT_VECTOR + self._active.bit_length() - 1
        (self._pc,) = struct.unpack_from("<I", self.image.binary, 4 * vector)
        self._meter.cycles += _EXCEPTION_CYCLES

    def _leave_interrupt(self, context: Any, pc: int) -> None:
        self._cpu.context_restore(context)
        self._pc, self._active, self._interrupted = pc, 0, None
        self._pending |= self._lines

    def _report_notice(self) -> None:
        """Reads the arguments of fk_node_notice(), as a debugger would."""
        number, at = self._register("R0"), self._register("R2")
        status = Status._make(STATUS.unpack(self.memory(self._register("R1"), STATUS.size)))
        if number >= len(Event) or status.role > 1 or status.key_size > _MAX_KEY_SIZE:
            raise Misuse("fk_node_notice() was given junk: the image is damaged, or something has overwritten its RAM")
        event = Event(number)
        detail: Probe | bytes | None = None
        if event == Event.PROBED:
            detail = Probe._make(PROBE.unpack(self.memory(at, PROBE.size)))
        elif event == Event.KEYED:
            detail = self.memory(at, status.key_size)
        self.observer(self, event, status, detail)

    def _execute(self) -> None:
        meter = self._meter
        try:
            if self._pending & self._enabled and not self._active and not meter.masked:
                meter.masked = self._register("PRIMASK")
                if not meter.masked:
                    self._enter_interrupt()
            if self._pc == self.radio_image.notice_address and not self._active:
                self._report_notice()
                meter.passing = 1
            self._set_limit()
            meter.stopped = 0
            self._cpu.emu_start(self._pc | 1, 0xFFFFFFFE)
        except self._unicorn.UcError as error:
            self._fault = str(error).split(" (")[0].lower()
        except Misuse as misuse:
            raise Misuse(f"the {self.radio_image.board} firmware, near {meter.address:#x}: {misuse}") from misuse
        if self._fault:
            raise FadekeyError(f"the {self.radio_image.board} firmware stopped near {meter.address:#x}: {self._fault}")
        # unicorn returns by itself only at WFI, which ends its block.
        self._pc, self._asleep = (meter.address, False) if meter.stopped else (meter.next, True)
        if self._interrupted and self._pc == self._trap:
            self._leave_interrupt(*self._interrupted)

    def step(self, safe_until: float, until: float) -> None:
        """Does the next thing. No other board's packet can arrive before `safe_until`, which matters only in RX."""
        if self._asleep:
            self._meter.cycles = max(self._meter.cycles, int(self._due * self._megahertz) + 1)
        else:
            self._bound = min(safe_until, until) if self.radio.state == State.RX else until
            self._execute()
        self._catch_up(self.now)
        if self._pending & self._enabled:
            self._asleep = False
