"""A board's pins, and what a person would see on its LEDs."""

from ...codegen.build.targets import Leds

_OUTSET, _OUTCLR, _PIN_CNF, _PORT_STRIDE = 0x508, 0x50C, 0x700, 0x300
SIDE = 5


class Pins:
    """The GPIO ports. The eye holds each row of a matrix as it was when that row was last driven."""

    def __init__(self, leds: Leds) -> None:
        self._leds = leds
        self._high = self._outputs = 0  # a bit for each pin
        self._seen: dict[int, int] = {}  # by row: the pins that were high

    def write(self, offset: int, value: int) -> None:
        port, offset = (1, offset - _PORT_STRIDE) if offset >= _OUTSET + _PORT_STRIDE else (0, offset)
        if offset == _OUTSET:
            self._high |= value << 32 * port
        elif offset == _OUTCLR:
            self._high &= ~(value << 32 * port)
        elif offset >= _PIN_CNF:
            pin = 32 * port + (offset - _PIN_CNF) // 4
            self._outputs = self._outputs & ~(1 << pin) | (value & 1) << pin
        for row, pin in enumerate(self._leds.rows):
            if (self._high & self._outputs) >> pin & 1:
                self._seen[row] = self._high

    def picture(self) -> list[str]:
        """Rows of # for a lit LED and . for a dark one."""
        columns = self._leds.columns

        def shade(high: int, pin: int) -> str:
            return "#" if (self._outputs & ~high) >> pin & 1 else "."

        if not self._leds.rows:
            return ["".join(shade(self._high, pin) for pin in columns)]
        shades = "".join(shade(self._seen.get(row, -1), columns[column]) for row, column in self._leds.places)
        return [shades[at : at + SIDE] for at in range(0, len(shades), SIDE)]
