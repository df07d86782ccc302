"""The transform of a version 1 profile, as in fk_whitening.c: subtracts a prediction, and scales what is left."""

from array import array
from binascii import crc32

from .lookup import COMPANDER
from .numbers import clamp, const, follow, load16, load_signed16, log2, ratio
from .profile import COMPONENT_BYTES, VALUE_LIMIT, Profile
from .terms import ALL_FRESH, DEFAULT_PACE, Terms, stale_share

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_STUCK = const(32)  # identical probes in a row
_SETTLED_ROWS = const(64)  # the length of the running means
_UNIT_GAIN = const(256)  # of the quick correction to all scales, which follows bursts
_LEAST_GAIN = const(16)  # 1/16
_MOST_GAIN = const(8191)  # just below 32
_LEAST_SCALE = const(32)  # it is used in steps of 16, and must be able to grow again
_MOST_SCALE = const((1 << 20) - 1)  # the largest difference of two values
_SCALE_SHIFT = const(5)  # a settled scale moves 1/32 of the way to each residual
_FULL_CORRELATION = const(256)  # a correlation of 1
_KNOT_BITS = const(10)  # COMPANDER has a knot for each 1/4 of a ratio, which is in 1/4096
_WARM_UP_ROWS = const(4)  # that give no sample while the scales settle; twice as many for a lone component


def _compand(residual: int, size: int) -> int:
    """Turns a residual, whose tails are heavy, into a normal sample. `size` is its size over the mean size."""
    knot = 2 * (size >> _KNOT_BITS)
    low, high = load16(COMPANDER, knot), load16(COMPANDER, knot + 2)
    size = low + ((high - low) * (size & ((1 << _KNOT_BITS) - 1)) >> _KNOT_BITS)
    return ~size if residual < 0 else size


class _Component:
    def __init__(self) -> None:
        self.sum = self.mean = self.last = self.earlier = self.scale = self.together = self.apart = 0

    def correlation(self) -> int:
        """Of neighbouring values, in 1/256: (1 - q^2) / (1 + q^2), for their mean difference over their mean sum."""
        q = min(ratio(self.apart, self.together + 1) >> 4, _FULL_CORRELATION)
        one_squared = _FULL_CORRELATION * _FULL_CORRELATION
        return (one_squared - q * q) * _FULL_CORRELATION // (one_squared + q * q)


class Whitening:
    def __init__(self, profile: Profile, samples: "array[int]", held: "array[int]", terms: Terms) -> None:
        self._profile, self._samples, self._held, self._terms = profile, samples, held, terms
        self._components = [_Component() for _ in range(profile.components)]
        self._summed = self._rows = self._repeats = self._fingerprint = 0
        self._gain = _UNIT_GAIN

    def take(self, values: "array[int]", readings: "Sequence[int]", context: int, time_us: int) -> int:
        count = self._profile.components
        fingerprint = crc32(array("h", readings))
        self._repeats = min(self._repeats + 1, _STUCK) if fingerprint == self._fingerprint else 1
        self._fingerprint = fingerprint
        for index in range(count):
            self._components[index].sum += values[index]
        self._summed += 1
        if self._summed < self._profile.average:
            return 0
        self._summed = 0
        self._rows = min(self._rows + 1, _SETTLED_ROWS)
        change = sum(_FULL_CORRELATION - self._advance(index) for index in range(count))
        # Whitening hides the channel's pace from the monitor, so the fresh share is found here.
        self._terms.fresh_limit = max(ALL_FRESH - stale_share(16 * change // count, DEFAULT_PACE), 0)
        return 0 if self._warming_up() else count

    def _warming_up(self) -> bool:
        return self._rows <= (2 if self._profile.components == 1 else 1) * _WARM_UP_ROWS

    def _predict(self, index: int, correlation: int) -> int:
        profile, state = self._profile, self._components[index]
        last = state.last - state.mean
        if not profile.adaptive:
            at = profile.components_at + COMPONENT_BYTES * index
            earlier = (state.earlier - state.mean) * load_signed16(profile.data, at + 2) >> 8
            return state.mean + (last * load_signed16(profile.data, at) >> 8) + earlier
        # A correlation below 0.2 is mostly chance, so it counts as 0.
        return state.mean + (last * max(correlation - ((_FULL_CORRELATION - correlation) >> 2), 0) >> 8)

    def _advance(self, index: int) -> int:
        """Returns the component's correlation with its last value."""
        profile, state = self._profile, self._components[index]
        value = clamp(state.sum, -VALUE_LIMIT, VALUE_LIMIT)
        state.sum = 0
        if self._rows == 1:
            state.mean = state.last = state.earlier = value
            return 0
        pace = log2(self._rows) >> 12  # a mean of n rows moves about 1/n of the way, as a plain average does
        correlation = state.correlation()
        prediction = self._predict(index, correlation)
        residual = value - prediction
        if self._warming_up():
            scale = follow(state.scale, abs(residual), log2(self._rows - 1) >> 12)
        else:
            # The gain is in 1/256 and the size in 1/4096. Shifts of 4 divide those out early, so products stay small.
            expected = ((state.scale >> 4) * self._gain >> 4) + 1
            size = ratio(residual, expected)
            unmoved = state.last - prediction
            # Dither must not pass a stuck radio off as a live one: zeros trip the health tests.
            self._samples[index] = _compand(residual, size) if self._repeats < _STUCK else 0
            self._held[index] = _compand(unmoved, ratio(unmoved, expected)) & ~0xFF
            scale = follow(state.scale, (state.scale >> 4) * (size >> 4) >> 4, min(pace, _SCALE_SHIFT))
            if profile.burst_shift:
                gain = follow(self._gain, self._gain * size >> 12, profile.burst_shift)
                self._gain = clamp(gain, _LEAST_GAIN, _MOST_GAIN)
        state.scale = clamp(scale, _LEAST_SCALE, _MOST_SCALE)
        state.together = follow(state.together, abs(value + state.last - 2 * state.mean), pace)
        state.apart = follow(state.apart, abs(value - state.last), pace)
        state.mean = follow(state.mean, value, pace)
        state.earlier = state.last
        state.last = value
        return correlation
