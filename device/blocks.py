"""Gathers samples, or probes through a front end, into the blocks that a party takes."""

from .errors import CONTEXTS, OPTIONS, STATE, DeviceError
from .numbers import zeros
from .party import Party

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .frontend import Frontend


class Blocks:
    """The block that a party will take next.

    Args:
        party: An Alice or a Bob.
        frontend: Turns probes into samples. Without one, each probe is a ready-made sample.
    """

    def __init__(self, party: Party, frontend: "Frontend | None" = None) -> None:
        self.party = party
        self._frontend = frontend
        self._samples = zeros("h", party.table.length)
        self._held = zeros("h", party.table.length) if frontend else None
        self._queued = self._made = self._used = 0
        self.readings = frontend.profile.readings if frontend else 1  # in one probe
        if frontend and getattr(frontend, "native", False):
            from .takeover import take_blocks

            take_blocks(self, frontend)

    def full(self) -> bool:
        """Whether there is a block to `feed`."""
        return self._queued == len(self._samples)

    def push(self, readings: "Sequence[int]", context: int = 0, time_us: int = 0) -> None:
        """Takes one probe, as `Frontend.push` does; or, with no front end, one sample.

        Raises:
            DeviceError: STATE if the block is full, OPTIONS for a wrong probe, CONTEXTS for a context too many.
        """
        if self.full():
            raise DeviceError(STATE)
        if self._frontend:
            self._made = self._frontend.push(readings, context, time_us)
            self._used = 0
            self._take_from_frontend()
        elif context:
            raise DeviceError(CONTEXTS)
        elif len(readings) == 1 and -32768 <= readings[0] <= 32767:
            self._samples[self._queued] = readings[0]
            self._queued += 1
        else:
            raise DeviceError(OPTIONS, "with no profile, a probe is one sample of 16 bits")

    def feed(self) -> None:
        """Hands the block to the party.

        Raises:
            DeviceError: STATE if the block is not full, or the party does not want one.
        """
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
