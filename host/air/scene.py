"""What `air` is asked to simulate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath
from ...codegen.formats.secrecy import per_mille
from ..captures.options import Reading


@dataclass(frozen=True)
class Scene:
    """A room, and what happens in it. Times are simulated seconds. Raises InputError for a value out of range."""

    seconds: float = 10.0
    doppler_hz: float = 10.0  # the highest Doppler shift: 8 Hz for each m/s
    snr_db: float = 25.0  # the mean, of a packet sent at 0 dBm
    loss: float = 0.0  # the chance that a packet is spoiled, beside those that fades spoil
    eve_correlation: float = 0.0
    pairs: int = 1
    resets: Sequence[float] = ()  # when a board is reset: Bob the first time, then the two in turn
    absences: Sequence[tuple[float, float]] = ()  # from when to when the boards are out of range
    alice: StrPath | None = None  # captures, in place of the multipath
    bob: StrPath | None = None
    alice_columns: Sequence[str] = ()
    bob_columns: Sequence[str] = ()
    context_columns: Sequence[str] = ()
    reading: Reading | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        per_mille(self.eve_correlation)
        replayed = self.alice is not None
        for right, cause in (
            (0 < self.seconds <= 86_400, "the run must last more than 0 seconds, and at most a day"),
            (0 <= self.doppler_hz <= 1000, "the Doppler shift must be from 0 to 1000 Hz"),
            (-50 <= self.snr_db <= 100, "the SNR must be from -50 to 100 dB"),
            (0 <= self.loss <= 1, "the loss is a chance, from 0 to 1"),
            (1 <= self.pairs <= 8, "the room holds 1 to 8 pairs"),
            (all(0 < time < self.seconds for time in self.resets), "a reset must come within the run"),
            (all(0 <= start < end < math.inf for start, end in self.absences), "an absence must end after it starts"),
            (replayed == (self.bob is not None), "give a capture for both --alice and --bob"),
            (not replayed or self.pairs == 1, "captures are the channel of one pair"),
            (replayed or not (self.alice_columns or self.bob_columns or self.context_columns), "columns need captures"),
            (self.seed is None or self.seed >= 0, "the seed must not be negative"),
        ):
            if not right:
                raise InputError(cause)
