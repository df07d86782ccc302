"""What `emulate` and `pair` are asked to do."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath
from ...codegen.formats.profile_format import Profile
from ...codegen.formats.secrecy import check_psk, per_mille
from ..captures.readers.options import Reading
from ..coding import MODES


@dataclass(frozen=True)
class Job:
    """The source of samples, and the keys to agree.

    Attributes:
        mode: "one-shot" or "incremental". By default incremental for captures of no stated SNR, otherwise one-shot.
        snr_db: Picks the rung. Without captures the channel is the paper's, at this SNR (20 unless given).
        keys: The exchanges to run. By default one if simulated, and as many as captures give.
        key_bits: 128 to 256, in whole bytes.
        seed: Repeats the simulated channel, and emulated boards' random numbers.
        alice: Her capture.
        bob: His.
        alice_columns: Her measurements, by name or number, where the file leaves them unclear.
        bob_columns: His.
        profile: The front end's settings. By default a fitted one that the boards hold, or one chosen for the captures.
        psk: The pre-shared key, which authenticates every message.
        eve_correlation: The eavesdropper's, which the ledger pays for.
        max_blocks: An exchange gives up after this many blocks.
        context_columns: The public settings of each probe, where they are not recognised.
        reading: Settles what else the files leave unclear.
        chain: Chain each key to the one before. By default yes for captures, on boards that can.
        secret: From elsewhere, to be mixed into the chain.

    Raises:
        InputError: A value is out of range, or two do not go together.
    """

    mode: str | None = None
    snr_db: float | None = None
    keys: int | None = None
    key_bits: int = 128
    seed: int | None = None
    alice: StrPath | None = None
    bob: StrPath | None = None
    alice_columns: Sequence[str] = ()
    bob_columns: Sequence[str] = ()
    profile: Profile | StrPath | None = None
    psk: bytes = field(default=b"", repr=False)
    eve_correlation: float = 0.0
    max_blocks: int = 64
    context_columns: Sequence[str] = ()
    reading: Reading | None = None
    chain: bool | None = None
    secret: bytes = field(default=b"", repr=False)

    def __post_init__(self) -> None:
        check_psk(self.psk)
        per_mille(self.eve_correlation)
        for wrong, cause in (
            (self.mode not in (None, *MODES), "the mode must be one-shot or incremental"),
            (self.key_bits not in range(128, 257, 8), "a key has 128 to 256 bits, in whole bytes"),
            (0 < len(self.secret) < 16, "a secret from elsewhere has 16 bytes or more"),
            (bool(self.secret) and self.chain is False, "a secret from elsewhere goes into the chain, so it needs one"),
            (self.keys is not None and self.keys < 1, "the number of keys must be at least 1"),
            (self.seed is not None and self.seed < 0, "the seed must not be negative"),
            (not 1 <= self.max_blocks <= 255, "the block limit must be from 1 to 255"),
            ((self.alice is None) != (self.bob is None), "give a capture for both --alice and --bob"),
            (
                self.alice is None and bool(self.profile or self.alice_columns or self.context_columns),
                "a profile or columns need captures",
            ),
            (
                self.alice is not None and self.mode == "one-shot" and self.snr_db is None,
                "one-shot mode needs --snr-db",
            ),
        ):
            if wrong:
                raise InputError(cause)
