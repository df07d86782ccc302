"""What `air` is asked to simulate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath
from ...codegen.formats.secrecy import per_mille
from ..captures.readers.options import Reading


@dataclass(frozen=True)
class Scene:
    """A room, and what happens in it. Times are simulated seconds.

    Attributes:
        seconds: How long it runs.
        doppler_hz: The highest Doppler shift: 8 Hz for each m/s, and 0 for a still room.
        snr_db: The mean SNR of a packet sent at 0 dBm.
        loss: The chance that a packet is spoiled, beside those that fades spoil.
        eve_correlation: How alike the eavesdropper's fading is.
        pairs: How many pairs of boards share the room.
        resets: When a board is reset: Bob the first time, then the two in turn.
        absences: From when to when the boards are out of range.
        alice: With `bob`, captures to replay in place of the multipath. The column fields and `reading` are as in Job.
        seed: Repeats a run exactly.

    Raises:
        InputError: A value is out of range, or two do not go together.
    """

    seconds: float = 10.0
    doppler_hz: float = 10.0
    snr_db: float = 25.0
    loss: float = 0.0
    eve_correlation: float = 0.0
    pairs: int = 1
    resets: Sequence[float] = ()
    absences: Sequence[tuple[float, float]] = ()
    alice: StrPath | None = None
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
