"""What all of an nRF5's peripherals have in common: tasks, events, shortcuts, interrupts and checked registers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from ...codegen.formats.errors import FadekeyError

Method = Callable[[float], None]
NEVER = math.inf
WORD = 0xFFFFFFFF
SHORTS, INTENSET, INTENCLR = 0x200, 0x304, 0x308
_FIRST_EVENT = 0x100  # an event's bit in INTENSET is its place among the events


class Misuse(FadekeyError):
    """The firmware did something that the chip's documents do not allow, or that is not modelled."""


@dataclass(frozen=True)
class Register:
    """`fields` gives each field's lowest bit and width. With none, the whole word is one."""

    offset: int
    fields: dict[str, tuple[int, int]] = field(default_factory=dict)
    access: Literal["read-write", "read-only", "write-only"] = "read-write"
    reset: int = 0

    @property
    def mask(self) -> int:
        return sum((1 << width) - 1 << low for low, width in self.fields.values()) or WORD


def tasks(**offsets: int) -> dict[str, Register]:
    return {f"TASKS_{name}": Register(offset, access="write-only") for name, offset in offsets.items()}


def events(**offsets: int) -> dict[str, Register]:
    return {f"EVENTS_{name}": Register(offset) for name, offset in offsets.items()}


def bits(**places: int) -> dict[str, tuple[int, int]]:
    return {name: (place, 1) for name, place in places.items()}


class Peripheral:
    """Registers go by Nordic's names. Times are microseconds of the room.

    A subclass has a method `task_start` for TASKS_START, and may have `write_txd` or `read_rxd` for a register that
    does more than hold a value. It sets `due` to when it next does something by itself, which is then `expire`.
    """

    REGISTERS: ClassVar[dict[str, Register]]
    UNDOCUMENTED: ClassVar[tuple[int, ...] | None] = ()  # offsets that only hold a value; None for all the rest

    def __init__(self, name: str) -> None:
        self.name = name
        self.due = NEVER
        self.values = {name: register.reset for name, register in self.REGISTERS.items()}
        self._raised = self._interrupts_enabled = 0
        self._undocumented: dict[int, int] = {}
        self._event_bits = {
            name: 1 << (register.offset - _FIRST_EVENT) // 4
            for name, register in self.REGISTERS.items()
            if name.startswith("EVENTS_")
        }
        self._by_offset = {
            register.offset: (
                name,
                register.access,
                register.mask,
                self._method("read", name),
                self._method("write", name),
            )
            for name, register in self.REGISTERS.items()
        }
        self._shortcuts: dict[str, list[tuple[int, str]]] = {}
        for shortcut, (place, _) in self.REGISTERS.get("SHORTS", Register(SHORTS)).fields.items():
            event, task = shortcut.split("_")
            self._shortcuts.setdefault(event, []).append((1 << place, f"task_{task.lower()}"))

    def _method(self, verb: str, register: str) -> Method | None:
        name = register.lower()
        name = name.replace("tasks_", "task_") if name.startswith("tasks_") else f"{verb}_{name}"
        method: Method | None = getattr(self, name, None)
        return method

    @property
    def interrupting(self) -> bool:
        return bool(self._raised & self._interrupts_enabled)

    def misuse(self, register: str, cause: str) -> Misuse:
        return Misuse(f"{self.name}.{register} {cause}")

    def field(self, register: str, name: str) -> int:
        low, width = self.REGISTERS[register].fields[name]
        return self.values[register] >> low & (1 << width) - 1

    def signal(self, event: str, now: float) -> None:
        """Raises an event, and triggers the tasks that shortcuts tie to it."""
        name = "EVENTS_" + event
        self.values[name] = 1
        self._raised |= self._event_bits[name]
        for bit, task in self._shortcuts.get(event, ()):
            if self.values["SHORTS"] & bit:
                getattr(self, task)(now)

    def expire(self, now: float) -> None:
        raise NotImplementedError

    def _check_undocumented(self, offset: int) -> None:
        if self.UNDOCUMENTED is not None and offset not in self.UNDOCUMENTED:
            raise Misuse(f"{self.name} has no register at offset {offset:#x}, or none that is modelled")

    def read(self, offset: int, now: float) -> int:
        if offset not in self._by_offset:
            self._check_undocumented(offset)
            return self._undocumented.get(offset, 0)
        name, access, _, reader, _ = self._by_offset[offset]
        if access == "write-only":
            raise self.misuse(name, "is write-only, and was read")
        if reader:
            reader(now)
        return self._interrupts_enabled if offset in (INTENSET, INTENCLR) else self.values[name]

    def write(self, offset: int, value: int, now: float) -> None:
        if offset not in self._by_offset:
            self._check_undocumented(offset)
            self._undocumented[offset] = value
            return
        name, access, mask, _, writer = self._by_offset[offset]
        if access == "read-only":
            raise self.misuse(name, "is read-only, and was written")
        if offset == INTENCLR:
            self._interrupts_enabled &= ~value
            return
        if value & ~mask:
            raise self.misuse(name, f"was given {value:#x}, whose bits {value & ~mask:#x} are reserved or not modelled")
        self.values[name] = value
        if offset == INTENSET:
            self._interrupts_enabled |= value
        elif bit := self._event_bits.get(name):
            self._raised = self._raised | bit if value else self._raised & ~bit
        elif writer and (value or offset >= _FIRST_EVENT):  # writing 0 to a task does nothing
            writer(now)
