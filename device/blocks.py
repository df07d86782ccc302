"""Gathers samples, or probes through a front end, into the blocks that a party takes."""

from .errors import OPTIONS, STATE, DeviceError
from .numbers import zeros
from .party import Party

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .frontend import Frontend


class Blocks:
    def __init__(self, party: Party, frontend: "Frontend | None" = None) -> None:
        self.party = party
        self._frontend = frontend
        self._samples = zeros("h", party.table.length)
        self._held = zeros("h", party.table.length) if frontend else None
        self._queued = self._made = self._used = 0
        self.readings = frontend.profile.readings if frontend else 1  # in one probe
        if frontend:
            party.ledger.paid_bits = frontend.profile.paid_bits
            party.ledger.ceiling = frontend.profile.ceiling

    def full(self) -> bool:
        return self._queued == len(self._samples)

    def push(self, readings: "Sequence[int]") -> None:
        """One probe or, with no front end, one sample."""
        if self.full():
            raise DeviceError(STATE)
        if self._frontend:
            self._made = self._frontend.push(readings)
            self._used = 0
            self._take_from_frontend()
        elif len(readings) == 1 and -32768 <= readings[0] <= 32767:
            self._samples[self._queued] = readings[0]
            self._queued += 1
        else:
            raise DeviceError(OPTIONS, "with no profile, a probe is one sample of 16 bits")

    def feed(self) -> None:
        if not self.full():
            raise DeviceError(STATE)
        self.party.feed(self._samples, self._held)
        self._queued = 0
        self._take_from_frontend()  # what the last probe made beyond the block starts the next one

    def _take_from_frontend(self) -> None:
        while self._frontend and self._held and self._used < self._made and not self.full():
            self._samples[self._queued] = self._frontend.samples[self._used]
            self._held[self._queued] = self._frontend.held[self._used]
            self._used += 1
            self._queued += 1
