"""A view of a profile's bytes, checked as fk_frontend.c checks them. docs/profiles.md gives the format."""

from .errors import CONTEXTS, DAMAGED, DeviceError
from .numbers import check_envelope, const, load16, load_signed16

LEVEL, AMPLITUDE, COMPLEX = range(3)  # kinds of reading
LOG_POWER, SIZE, RELATIVE_SIZE = range(3)  # what amplitudes and complex readings become
HEADER_SIZE = 88  # of version 1
HEADER_SIZE_2 = 128
CURVE_AT = 94
COMPONENT_BYTES = 4  # after the header: two predictor taps in version 1, a scale in version 2
MAX_COMPONENTS = 16
MAX_WIDTH = 256
MAX_WEIGHTS = 2048
MAX_SLOTS = 1024  # contexts times components
VALUE_LIMIT = 1 << 19

# Where each field begins, as in fk_profile.h.
_VERSION_AT = const(4)  # then a byte each for the kind of reading, the components and the averaging
_WIDTH_AT = const(8)
_STEP_AT = const(10)
_PAID_BITS_AT = const(12)
_SHIFT_AT = const(14)  # then the two bytes that changed their meaning in version 2
_CEILING_AT = const(18)
_CONTEXTS_AT = const(88)  # from here: version 2 alone
_UNSEEN_BITS_AT = const(90)
_FRESH_LIMIT_AT = const(92)  # then the pace


class Profile:
    """How a front end turns one radio's probes into samples.

    Args:
        data: The bytes of a profile of version 1 or 2.

    Raises:
        DeviceError: DAMAGED, VERSION, or CONTEXTS if it has more contexts than there is room for.
    """

    def __init__(self, data: bytes) -> None:
        check_envelope(data, b"FKPF", HEADER_SIZE, "profile", 2)
        self.data = data
        self.id = data[-4:]
        self.version, self.kind, self.components, average = data[_VERSION_AT:_WIDTH_AT]
        self.width, self.step, self.paid_bits = (load16(data, at) for at in (_WIDTH_AT, _STEP_AT, _PAID_BITS_AT))
        self.shift, self.adaptive, self.burst_shift = data[_SHIFT_AT : _SHIFT_AT + 3]
        self.ceiling = load16(data, _CEILING_AT)
        self.readings = self.width * (2 if self.kind == COMPLEX else 1)
        self.components_at = HEADER_SIZE if self.version == 1 else HEADER_SIZE_2
        self.basis_at = self.components_at + COMPONENT_BYTES * self.components
        self.average_shift = average if self.version == 1 else 0
        self.average = 1 << (average & 7) if self.version == 1 else average
        self.domain, self.contexts, self.unseen_bits = LOG_POWER, 1, 0
        if not (
            self.kind <= COMPLEX
            and 1 <= self.components <= min(self.width, MAX_COMPONENTS)
            and self.width <= MAX_WIDTH
            and self.components * self.width <= MAX_WEIGHTS
            and self.shift <= 12
            and len(data) == self.basis_at + self.components * self.width + 4
            and (self._check_version_1() if self.version == 1 else self._read_version_2())
        ):
            raise DeviceError(DAMAGED, "the profile is damaged: a field is out of range")
        if self.contexts * self.components > MAX_SLOTS:
            raise DeviceError(CONTEXTS)

    def _check_version_1(self) -> bool:
        taps = range(self.components_at, self.basis_at, 2)
        small_taps = all(abs(load_signed16(self.data, at)) < 512 for at in taps)
        return small_taps and self.average_shift <= 7 and self.adaptive <= 1 and self.burst_shift <= 4

    def _read_version_2(self) -> bool:
        data = self.data
        self.domain, self.level_shift = self.adaptive, self.burst_shift  # the two bytes that changed their meaning
        self.contexts, self.unseen_bits = load16(data, _CONTEXTS_AT), load16(data, _UNSEEN_BITS_AT)
        self.fresh_limit, self.pace = data[_FRESH_LIMIT_AT:CURVE_AT]
        places = range(self.components_at, self.basis_at, COMPONENT_BYTES)
        self.scales = [int.from_bytes(data[at : at + COMPONENT_BYTES], "little") for at in places]
        return (
            all(1 <= scale <= VALUE_LIMIT for scale in self.scales)
            and min(self.average, self.contexts, self.pace) > 0
            and self.domain <= RELATIVE_SIZE
            and self.level_shift <= 8
        )
