"""From a probe's readings to its components, and on to samples, as in fk_frontend.c.

Every step looks only at the past, so the front end hides no structure from the monitor by spreading it over time.
"""

import os
from hashlib import sha256

from . import native
from .errors import CONTEXTS, OPTIONS, DeviceError
from .numbers import clamp, load16, log2, signed_ratio, sqrt, zeros
from .profile import AMPLITUDE as AMPLITUDE
from .profile import COMPLEX as COMPLEX
from .profile import LEVEL as LEVEL
from .profile import LOG_POWER, MAX_COMPONENTS, RELATIVE_SIZE
from .profile import MAX_WIDTH as MAX_WIDTH
from .profile import Profile as Profile
from .terms import Terms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .centring import Centring
    from .whitening import Whitening

_PART_LIMIT = 23000  # two squares of this stay below 2^30


class Frontend:
    """Turns one radio's probes into samples.

    Args:
        profile: A profile, or its bytes.
        seed: Private random bytes that drive the dither; from `os.urandom` unless given.

    Raises:
        DeviceError: The profile cannot be used.
    """

    def __init__(self, profile: "Profile | bytes", seed: bytes = b"") -> None:
        self.profile = profile = profile if isinstance(profile, Profile) else Profile(profile)
        self.samples = zeros("h", MAX_COMPONENTS)
        self.held = zeros("h", MAX_COMPONENTS)  # to be fed with the samples; see terms.py
        self._seed = seed or os.urandom(16)
        self.native = False  # whether the C library runs it
        if native.module:
            from .takeover import take_frontend

            self.native = take_frontend(self, self._seed)
            if self.native:
                return
        self._values = zeros("i", profile.components)
        self._terms = Terms()
        self._terms.paid_bits, self._terms.ceiling = profile.paid_bits, profile.ceiling
        self._transform: Whitening | Centring
        if profile.version == 1:  # only one of the two is loaded, to spare the heap
            from . import whitening

            self._transform = whitening.Whitening(profile, self.samples, self.held, self._terms)
        else:
            from . import centring

            self._transform = centring.Centring(profile, self.samples, self.held, self._terms)
        self._dither = b""
        self._draws = self._dither_left = 0

    def push(self, readings: "Sequence[int]", context: int = 0, time_us: int = 0) -> int:
        """Takes one probe. Both sides must give the same probes in the same order.

        Args:
            readings: `profile.readings` values of 16 bits.
            context: Any number that stands for the probe's channel, antenna, rate and power together.
            time_us: When it was made, from any origin, or always 0. It may wrap.

        Returns:
            How many new values `samples` and `held` now have: 0 for a context's first two probes, and while averaging.

        Raises:
            DeviceError: OPTIONS for a wrong probe; CONTEXTS if the context is one too many, and the probe is left out.
        """
        profile = self.profile
        if len(readings) != profile.readings or min(readings) < -32768 or max(readings) > 32767:
            raise DeviceError(OPTIONS, "a probe is %d readings of 16 bits" % profile.readings)
        if profile.version == 1 and context:
            raise DeviceError(CONTEXTS)
        self._project(readings)
        made = self._transform.take(self._values, readings, context, time_us)
        for index in range(made):
            self.held[index] |= self._terms.next_note()
        return made

    def _noise(self) -> int:
        """Private, and uniform over one step of the readings."""
        if not self._dither_left:
            self._dither = sha256(self._seed + self._draws.to_bytes(4, "little")).digest()
            self._draws += 1
            self._dither_left = len(self._dither)
        self._dither_left -= 2
        return ((load16(self._dither, self._dither_left) >> 2) - (1 << 13)) * self.profile.step >> 14

    def _value(self, readings: "Sequence[int]", column: int) -> int:
        """A level, a size, or a log power in 1/4096 octave."""
        profile = self.profile
        if profile.kind == COMPLEX:
            real = clamp(readings[2 * column], -_PART_LIMIT, _PART_LIMIT)
            imaginary = clamp(readings[2 * column + 1], -_PART_LIMIT, _PART_LIMIT)
            power = real * real + imaginary * imaginary + 1
            return log2(power) if profile.domain == LOG_POWER else 16 * sqrt(power)
        value = clamp(readings[column] * (1 << profile.shift), -(1 << 20), 1 << 20)
        if profile.step:
            value += self._noise()
        return 2 * log2(max(value, 1)) if profile.kind == AMPLITUDE and profile.domain == LOG_POWER else value

    def _project(self, readings: "Sequence[int]") -> None:
        """Each component is a weighted sum of the columns, with weights in 1/128."""
        profile, values = self.profile, self._values
        shift, total = 7 + profile.average_shift, 1
        for index in range(len(values)):
            values[index] = 0
        for column in range(profile.width):
            value = self._value(readings, column)
            total += abs(value)
            at = profile.basis_at + column
            for index in range(len(values)):
                values[index] += value * ((profile.data[at] ^ 128) - 128) >> shift
                at += profile.width
        for index in range(len(values) if profile.domain == RELATIVE_SIZE else 0):
            values[index] = 16 * signed_ratio(values[index], (total >> 3) + 1)  # in 1/2^19 of the total
