"""The nRF5's TIMER, in timer mode."""

import math
from functools import partialmethod
from typing import ClassVar

from .peripheral import INTENCLR, INTENSET, NEVER, SHORTS, Peripheral, Register, bits, events, tasks

_CHANNELS = range(4)
_WIDTHS = 16, 8, 24, 32  # by BITMODE
_COMPARES = bits(**{f"COMPARE{n}": 16 + n for n in _CHANNELS})
_CC = [f"CC{n}" for n in _CHANNELS]


class Timer(Peripheral):
    """`megahertz` is the true rate of the 16 MHz crystal. The nRF51's TIMER1 and TIMER2 are `widest` 16."""

    REGISTERS: ClassVar = {
        **tasks(START=0x000, STOP=0x004, CLEAR=0x00C, **{f"CAPTURE{n}": 0x040 + 4 * n for n in _CHANNELS}),
        **events(**{f"COMPARE{n}": 0x140 + 4 * n for n in _CHANNELS}),
        "SHORTS": Register(
            SHORTS,
            bits(**{f"COMPARE{n}_CLEAR": n for n in _CHANNELS}, **{f"COMPARE{n}_STOP": 8 + n for n in _CHANNELS}),
        ),
        "INTENSET": Register(INTENSET, _COMPARES),
        "INTENCLR": Register(INTENCLR, _COMPARES),
        "MODE": Register(0x504, bits(MODE=0)),
        "BITMODE": Register(0x508, {"BITMODE": (0, 2)}),
        "PRESCALER": Register(0x510, {"PRESCALER": (0, 4)}, reset=4),
        **{f"CC{n}": Register(0x540 + 4 * n) for n in _CHANNELS},
    }

    def __init__(self, name: str, megahertz: float = 16.0, widest: int = 32) -> None:
        super().__init__(name)
        self._megahertz, self._widest = megahertz, widest
        self._running, self._ticks_per_us, self._period = False, 1.0, 2**16
        self._count_at, self._count = 0.0, 0  # a moment, and the count then, not wrapped
        self._due_count = 0

    def _count_now(self, now: float) -> int:
        elapsed = (now - self._count_at) * self._ticks_per_us if self._running else 0
        return self._count + math.floor(elapsed + 1e-4)  # an event's own time must not round down to the tick before

    def _plan(self, now: float) -> None:
        """A compare event comes when the count steps onto CC, so never for the value that it has now."""
        if self._running:
            count, period, values = self._count_now(now), self._period, self.values
            self._due_count = count + 1 + min([(values[name] - count - 1) % period for name in _CC])
            self.due = self._count_at + (self._due_count - self._count) / self._ticks_per_us

    def expire(self, now: float) -> None:
        count = self._due_count
        for channel in _CHANNELS:
            if not (self.values[_CC[channel]] - count) % self._period:
                self.signal(f"COMPARE{channel}", now)
        self._plan(now)

    def task_start(self, now: float) -> None:
        if not self._running:
            self._ticks_per_us = self._megahertz / 2 ** self.values["PRESCALER"]
            self._period = 2 ** _WIDTHS[self.values["BITMODE"]]
            self._running, self._count_at = True, now
            self._plan(now)

    def task_stop(self, now: float) -> None:
        self._count, self._running, self.due = self._count_now(now), False, NEVER

    def task_clear(self, now: float) -> None:
        self._count_at, self._count = now, 0
        self._plan(now)

    def _capture(self, channel: int, now: float) -> None:
        self.values[_CC[channel]] = self._count_now(now) % self._period
        self._plan(now)

    task_capture0, task_capture1, task_capture2, task_capture3 = map(partialmethod, [_capture] * 4, _CHANNELS)
    write_cc0 = write_cc1 = write_cc2 = write_cc3 = _plan

    def _check_setting(self, register: str, allowed: bool, cause: str) -> None:
        if self._running:
            raise self.misuse(register, "may be changed only while the timer is stopped")
        if not allowed:
            raise self.misuse(register, cause)

    def write_mode(self, now: float) -> None:
        self._check_setting("MODE", not self.values["MODE"], "asks for counter mode, which is not modelled")

    def write_prescaler(self, now: float) -> None:
        self._check_setting("PRESCALER", self.values["PRESCALER"] <= 9, "must be from 0 to 9")

    def write_bitmode(self, now: float) -> None:
        allowed = _WIDTHS[self.values["BITMODE"]] <= self._widest
        self._check_setting("BITMODE", allowed, f"asks for more than this timer's {self._widest} bits")
