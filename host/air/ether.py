"""The air between the radios: what is on it, how strong it arrives, and what noise and collisions do to it."""

import cmath
import math
import random
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, Self

from .framing import Layout

NOISE_DBM = -100.0  # puts the edge of reception near -90 dBm, as on an nRF51
READING_ERROR_DB = 0.5
OFFSET_SPREAD_DB = 2.0  # each radio's readings are off by a fixed amount, at most this
PREAMBLE_BITS = 8
_LEAKAGE = {0: 1.0, 1: 10**-0.8, 2: 10**-3.7}  # of a transmission this many MHz away
_MEMORY_US = 5000  # longer than any packet


@dataclass(eq=False)
class Transmission:
    """One packet on the air. A bit takes a microsecond."""

    start: float
    channel: int
    mode: int
    dbm: float
    address: int
    address_size: int
    bits: int  # after the address, the first one highest
    bit_count: int
    payload: bytes
    layout: Layout
    sender: int = -1
    cut_at: float = math.inf

    @classmethod
    def of(cls, layout: Layout, address: int, ram: bytes, start: float, channel: int, mode: int, dbm: float) -> Self:
        bits, count = layout.to_air(address, ram)
        return cls(start, channel, mode, dbm, address, layout.address_size, bits, count, layout.payload(ram), layout)

    @property
    def base_address(self) -> int:
        return self.layout.base_of(self.address)

    def __post_init__(self) -> None:
        self.address_end = self.start + PREAMBLE_BITS + 8 * self.address_size
        self.end = self.address_end + self.bit_count


class Channel(Protocol):
    def amplitude(self, sent: Transmission, receiver: int) -> complex:
        """Of a packet sent at 0 dBm, where the noise has 1."""

    def reading(self, sent: Transmission, receiver: int) -> float | None:
        """The RSSI in dBm if it is dictated, as by a capture. None leaves it to the radio."""


class Ether:
    """`loss` is the chance that a packet is spoiled for a receiver, whatever its strength."""

    def __init__(self, channel: Channel, loss: float, seed: int) -> None:
        self.channel, self.loss, self.seed = channel, loss, seed
        self.antennas: list[Antenna] = []
        self.listeners: list[Callable[[Transmission], object]] = []  # these hear every packet, as it begins
        self.silences: list[tuple[float, float]] = []  # when the radios are out of each other's range
        self.recent: deque[Transmission] = deque()
        self.packets = 0

    def add_antenna(self) -> "Antenna":
        self.antennas.append(Antenna(self, len(self.antennas)))
        return self.antennas[-1]

    def send(self, sent: Transmission) -> None:
        self.packets += 1
        self.recent.append(sent)
        for antenna in self.antennas:
            antenna.on_air(sent)
        for listener in self.listeners:
            listener(sent)

    def forget_before(self, time: float) -> None:
        while self.recent and self.recent[0].end < time - _MEMORY_US:
            self.recent.popleft()


def _bit_error_rate(snr: float) -> float:
    """Of frequency shift keying, detected without its phase."""
    return 0.5 * math.exp(-snr / 2)


class Antenna:
    """One radio's place in the room, with its own noise."""

    def __init__(self, ether: Ether, number: int) -> None:
        self.number = number
        self.on_air: Callable[[Transmission], None] = lambda sent: None
        self._ether = ether
        self._random = random.Random(f"{ether.seed} antenna {number}")
        self._offset_db = self._random.uniform(-OFFSET_SPREAD_DB, OFFSET_SPREAD_DB)
        self._last: tuple[Transmission | None, complex] = None, 0j

    def send(self, sent: Transmission) -> None:
        sent.sender = self.number
        self._ether.send(sent)

    def recent(self) -> Iterable[Transmission]:
        return self._ether.recent

    def _amplitude(self, sent: Transmission) -> complex:
        if self._last[0] is not sent:
            in_range = not any(start <= sent.start < end for start, end in self._ether.silences)
            self._last = sent, in_range * 10 ** (sent.dbm / 20) * self._ether.channel.amplitude(sent, self.number)
        return self._last[1]

    def _overlapping(self, channel: int, start: float, end: float) -> list[Transmission]:
        return [
            sent
            for sent in self._ether.recent
            if sent.start < end
            and start < min(sent.end, sent.cut_at)
            and abs(sent.channel - channel) in _LEAKAGE
            and sent.sender != self.number
        ]

    def errors(self, sent: Transmission) -> int | None:
        """The bits to flip in what follows the address, or None if the address itself is missed."""
        address_bits, draw = 8 * sent.address_size, self._random.random
        rate = _bit_error_rate(abs(self._amplitude(sent)) ** 2)
        first = math.log(1 - draw()) / math.log1p(-rate) if rate > 1e-12 else math.inf
        if draw() < self._ether.loss:
            first = min(first, draw() * (address_bits + sent.bit_count))
        if first < address_bits or sent.cut_at < sent.address_end:
            return None
        return 1 << sent.bit_count - 1 - int(first - address_bits) if first < address_bits + sent.bit_count else 0

    def survives(self, sent: Transmission) -> bool:
        """Whether a packet that has ended was neither cut short nor drowned by others."""
        chance = float(sent.cut_at >= sent.end)
        for other in self._overlapping(sent.channel, sent.start, sent.end):
            if other is not sent:
                interference = abs(self._amplitude(other)) ** 2 * _LEAKAGE[abs(other.channel - sent.channel)]
                rate = _bit_error_rate(abs(self._amplitude(sent)) ** 2 / (1 + interference))
                chance *= (1 - rate) ** (min(sent.end, other.end) - max(sent.start, other.start))
        return self._random.random() < chance

    def strength(self, channel: int, now: float) -> float:
        """What the radio measures on a channel, in dBm, before it rounds."""
        return self.measure(channel, self._overlapping(channel, now, now))

    def measure(self, channel: int, on_air: Iterable[Transmission]) -> float:
        gauss = self._random.gauss
        field = complex(gauss(), gauss()) / math.sqrt(2)
        for sent in on_air:
            if (dictated := self._ether.channel.reading(sent, self.number)) is not None:
                return dictated
            turn = cmath.rect(math.sqrt(_LEAKAGE[abs(sent.channel - channel)]), self._random.uniform(0, math.tau))
            field += self._amplitude(sent) * turn  # each transmitter's carrier has a phase of its own
        return NOISE_DBM + 20 * math.log10(abs(field)) + self._offset_db + READING_ERROR_DB * gauss()
