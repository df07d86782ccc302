"""The transform of a version 2 profile, as in fk_centring.c: averages each context's probes, and removes its level."""

from array import array

from .errors import CONTEXTS, DeviceError
from .numbers import clamp, follow, load_signed16, log2, ratio, signed_ratio, zeros
from .profile import CURVE_AT, VALUE_LIMIT, Profile
from .terms import AGE_AT, AGE_CLASSES, Terms, marked

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

SILENT_PROBES = 2  # of a new context: they only set its level
_OUTLIER = 8  # deviations
_COUNT_LIMIT = 1023  # more samples than the slowest running level has in it
_LEVEL_ERROR = 46  # 64 (1/2) log2(e): a mean of n values gives away (1/2) log2(1 + 1/n) bits a sample
_TICK_SHIFT = 6  # waits count in 64 us, so that 16 bits span four seconds
_STAIRS_LIMIT = 24  # bits; a flat step against a bell is worth 16
_MEAN_BITS = 4  # levels have these extra bits, so that a slow running mean does not stall

# A context's state is one array: these fields, and then the four of each component.
_TIME, _COUNT, _SUMMED, _CONTEXT_FIELDS = range(4)
_LEVEL, _SUM, _LAST, _DOUBTED, _COMPONENT_FIELDS = range(5)


class Centring:
    def __init__(self, profile: Profile, samples: "array[int]", held: "array[int]", terms: Terms) -> None:
        self._profile, self._samples, self._held, self._terms = profile, samples, held, terms
        self._contexts: dict[int, array[int]] = {}
        self._probes = self._movement = 0
        terms.fresh_limit, terms.pace = profile.fresh_limit, profile.pace

    def take(self, values: "array[int]", readings: "Sequence[int]", context: int, time_us: int) -> int:
        profile = self._profile
        self._probes = (self._probes + 1) & 0xFFFF
        if context not in self._contexts:
            if len(self._contexts) == profile.contexts:
                raise DeviceError(CONTEXTS)
            self._contexts[context] = zeros("i", _CONTEXT_FIELDS + _COMPONENT_FIELDS * profile.components)
        state = self._contexts[context]
        count = state[_COUNT]
        silent = count < SILENT_PROBES
        for index in range(profile.components):
            self._add(state, index, clamp(values[index], -VALUE_LIMIT, VALUE_LIMIT), silent)
        state[_SUMMED] += 1
        if state[_SUMMED] < (1 if silent else profile.average):
            return 0
        age = self._age_class(state, time_us)
        for index in range(profile.components):
            self._finish(state, index, age, silent)
        state[_SUMMED] = 0
        state[_COUNT] = min(count + 1, _COUNT_LIMIT)
        if silent:
            return 0
        # The error of a mean of n values is worth 46/n bits in 64 samples. The monitor sees eight of a lone series.
        in_mean = min(count, 2 << profile.level_shift) + (8 if len(self._contexts) * profile.components == 1 else 0)
        self._terms.unseen_bits = min(profile.unseen_bits + _LEVEL_ERROR // in_mean + self._stairs_debit(), 0xFFFF)
        return profile.components

    def _stairs_debit(self) -> int:
        """Dither leaves stairs where the monitor assumes a bell: up to 8 (step / mean change)^2 bits in 64 samples."""
        profile = self._profile
        change = ((self._movement >> 4) * (profile.scales[0] >> 4) >> 4) * profile.average
        if profile.width > 1 or 4 * profile.step < change:
            return 0
        return min((ratio(profile.step, change + 1) >> 6) ** 2 >> 9, _STAIRS_LIMIT)

    def _add(self, state: "array[int]", index: int, value: int, silent: bool) -> None:
        """A lone reading far from the level is a stray packet, and the level stands in for it."""
        at = _CONTEXT_FIELDS + _COMPONENT_FIELDS * index
        level = state[at + _LEVEL] >> _MEAN_BITS
        doubted = (
            not silent and not state[at + _DOUBTED] and abs(value - level) > _OUTLIER * self._profile.scales[index]
        )
        state[at + _DOUBTED] = doubted
        state[at + _SUM] += level if doubted else value

    def _age_class(self, state: "array[int]", time_us: int) -> int:
        """The wait since the context's last sample, in octaves. With no times, probes are counted instead."""
        now = time_us >> _TICK_SHIFT & 0xFFFF if time_us else self._probes
        waited, state[_TIME] = (now - state[_TIME]) & 0xFFFF, now
        return 0 if self._profile.components > len(self._contexts) else log2(waited | 1) >> 12

    def _finish(self, state: "array[int]", index: int, age: int, silent: bool) -> None:
        profile, at = self._profile, _CONTEXT_FIELDS + _COMPONENT_FIELDS * index
        mean = state[at + _SUM] // state[_SUMMED]
        deviation = signed_ratio(mean - (state[at + _LEVEL] >> _MEAN_BITS), profile.scales[index])
        pace = min(log2(state[_COUNT] + 1) >> 12, profile.level_shift)  # a plain mean at first
        state[at + _SUM] = 0
        state[at + _LEVEL] = follow(state[at + _LEVEL], mean << _MEAN_BITS, pace)
        if silent:
            return
        place = clamp(deviation + 4 * 4096, 0, 8 * 4096 - 1)  # 2048 from one knot of the curve to the next
        knot = CURVE_AT + 2 * (place >> 11)
        low = load_signed16(profile.data, knot)
        self._samples[index] = marked(low + ((load_signed16(profile.data, knot + 2) - low) * (place & 2047) >> 11))
        self._held[index] = state[at + _LAST] * 256 + ((age + index) % AGE_CLASSES << AGE_AT)
        # The mean change from one sample to the next, in 1/4096 deviation, over about the last eight.
        moved = 128 * abs((self._samples[index] >> 8) - state[at + _LAST])
        self._movement = follow(self._movement, moved, 3 if self._movement else 0)
        state[at + _LAST] = self._samples[index] >> 8
