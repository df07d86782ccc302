"""From raw probes to samples that are close to independent and Gaussian, as in fk_frontend.c.

Every step looks only at the past, so the front end hides no structure from the monitor by spreading it over time.
"""

import os
from array import array
from binascii import crc32
from hashlib import sha256

from .errors import DAMAGED, OPTIONS, DeviceError
from .lookup import COMPANDER
from .numbers import check_envelope, load16, load_signed16, log2, zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

LEVEL, AMPLITUDE, COMPLEX = range(3)
HEADER_SIZE = 88
MAX_COMPONENTS = 16
MAX_WIDTH = 256
MAX_WEIGHTS = 2048
_STUCK = 32  # identical probes in a row


def _clamp(value: int, low: int, high: int) -> int:
    return low if value < low else high if value > high else value


def _follow(mean: int, value: int, shift: int) -> int:
    return mean + ((value - mean + (1 << shift >> 1)) >> shift)


def _ratio(residual: int, scale: int) -> int:
    """|residual| / scale in 1/4096, below 10."""
    size = abs(residual)
    while scale >= 1 << 14:
        scale >>= 1
        size >>= 1
    return 40959 if size >= 10 * scale else (size << 12) // scale


def _compand(residual: int, ratio: int) -> int:
    low = load16(COMPANDER, 2 * (ratio >> 10))
    size = low + ((load16(COMPANDER, 2 * (ratio >> 10) + 2) - low) * (ratio & 1023) >> 10)
    return ~size if residual < 0 else size


class Profile:
    """A view of a profile's bytes."""

    def __init__(self, data: bytes) -> None:
        check_envelope(data, b"FKPF", HEADER_SIZE, "profile")
        self.data = data
        self.id = data[-4:]
        self.kind = data[5]
        self.components = data[6]
        self.average_shift = data[7]
        self.width = load16(data, 8)
        self.step = load16(data, 10)
        self.paid_bits = load16(data, 12)
        self.shift = data[14]
        self.adaptive = data[15]
        self.burst_shift = data[16]
        self.ceiling = load16(data, 18)
        self.readings = self.width * (2 if self.kind == COMPLEX else 1)
        self.basis_at = HEADER_SIZE + 4 * self.components
        if not (
            self.kind <= COMPLEX
            and 1 <= self.components <= min(self.width, MAX_COMPONENTS)
            and self.average_shift <= 7
            and self.width <= MAX_WIDTH
            and self.components * self.width <= MAX_WEIGHTS
            and self.shift <= 12
            and self.adaptive <= 1
            and self.burst_shift <= 4
            and len(data) == self.basis_at + self.components * self.width + 4
            and all(abs(load_signed16(data, at)) < 512 for at in range(HEADER_SIZE, self.basis_at, 2))
        ):
            raise DeviceError(DAMAGED, "the profile is damaged: a field is out of range")


class _Component:
    def __init__(self) -> None:
        self.sum = self.mean = self.last = self.earlier = self.scale = self.together = self.apart = 0


class Frontend:
    """Push each probe's readings; `samples` and `held` then hold as many new values as `push` returned."""

    def __init__(self, profile: "Profile | bytes", seed: bytes = b"") -> None:
        self.profile = profile if isinstance(profile, Profile) else Profile(profile)
        self.samples = zeros("h", MAX_COMPONENTS)
        self.held = zeros("h", MAX_COMPONENTS)  # the samples there would be, had the readings not moved
        self._components = [_Component() for _ in range(self.profile.components)]
        self._seed = seed or os.urandom(16)
        self._dither = b""
        self._draws = self._dither_left = self._summed = self._rows = self._repeats = self._fingerprint = 0
        self._gain = 256

    def _noise(self) -> int:
        """Private and uniform over one step of the readings."""
        if not self._dither_left:
            self._dither = sha256(self._seed + self._draws.to_bytes(4, "little")).digest()
            self._draws += 1
            self._dither_left = 32
        self._dither_left -= 2
        return ((load16(self._dither, self._dither_left) >> 2) - 8192) * self.profile.step >> 14

    def _value(self, readings: "Sequence[int]", column: int) -> int:
        profile = self.profile
        if profile.kind == COMPLEX:
            real, imaginary = (
                _clamp(readings[2 * column], -23000, 23000),
                _clamp(readings[2 * column + 1], -23000, 23000),
            )
            return log2(real * real + imaginary * imaginary + 1)
        value = _clamp(readings[column] * (1 << profile.shift), -(1 << 20), 1 << 20)
        if profile.step:
            value += self._noise()
        return value if profile.kind == LEVEL else 2 * log2(max(value, 1))

    def push(self, readings: "Sequence[int]") -> int:
        profile = self.profile
        if len(readings) != profile.readings or min(readings) < -32768 or max(readings) > 32767:
            raise DeviceError(OPTIONS, "a probe is %d readings of 16 bits" % profile.readings)
        fingerprint = crc32(array("h", readings))
        self._repeats = min(self._repeats + 1, _STUCK) if fingerprint == self._fingerprint else 1
        self._fingerprint = fingerprint
        for column in range(profile.width):
            value = self._value(readings, column)
            at = profile.basis_at + column
            for component in self._components:
                component.sum += value * ((profile.data[at] ^ 128) - 128) >> (7 + profile.average_shift)
                at += profile.width
        self._summed += 1
        if self._summed < 1 << profile.average_shift:
            return 0
        self._summed = 0
        self._rows = min(self._rows + 1, 64)
        for index in range(profile.components):
            self._advance(index)
        return 0 if self._warming_up() else profile.components

    def _warming_up(self) -> bool:
        return self._rows <= (8 if self.profile.components == 1 else 4)

    def _predict(self, index: int) -> int:
        profile, state = self.profile, self._components[index]
        last = state.last - state.mean
        if not profile.adaptive:
            at = HEADER_SIZE + 4 * index
            earlier = (state.earlier - state.mean) * load_signed16(profile.data, at + 2) >> 8
            return state.mean + (last * load_signed16(profile.data, at) >> 8) + earlier
        # The correlation of neighbours is (1 - q^2) / (1 + q^2). Below 0.2 it is mostly chance, so it counts as 0.
        q = min(_ratio(state.apart, state.together + 1) >> 4, 256)
        correlation = ((65536 - q * q) << 8) // (65536 + q * q)
        return state.mean + (last * max(correlation - ((256 - correlation) >> 2), 0) >> 8)

    def _advance(self, index: int) -> None:
        profile, state = self.profile, self._components[index]
        value = _clamp(state.sum, -(1 << 19), 1 << 19)
        state.sum = 0
        if self._rows == 1:
            state.mean = state.last = state.earlier = value
            return
        pace = log2(self._rows) >> 12  # running means start as plain ones
        prediction = self._predict(index)
        residual = value - prediction
        if self._warming_up():
            scale = _follow(state.scale, abs(residual), log2(self._rows - 1) >> 12)
        else:
            expected = ((state.scale >> 4) * self._gain >> 4) + 1
            ratio = _ratio(residual, expected)
            unmoved = state.last - prediction
            # Dither must not pass a stuck radio off as a live one: zeros trip the health tests.
            self.samples[index] = _compand(residual, ratio) if self._repeats < _STUCK else 0
            self.held[index] = _compand(unmoved, _ratio(unmoved, expected))
            scale = _follow(state.scale, (state.scale >> 4) * (ratio >> 4) >> 4, min(pace, 5))
            if profile.burst_shift:
                self._gain = _clamp(_follow(self._gain, self._gain * ratio >> 12, profile.burst_shift), 16, 8191)
        state.scale = _clamp(scale, 32, (1 << 20) - 1)
        state.together = _follow(state.together, abs(value + state.last - 2 * state.mean), pace)
        state.apart = _follow(state.apart, abs(value - state.last), pace)
        state.mean = _follow(state.mean, value, pace)
        state.earlier = state.last
        state.last = value
