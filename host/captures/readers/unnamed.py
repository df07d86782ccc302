"""Finds the measurements among columns that have no names, by what their values look like."""

import itertools
from dataclasses import dataclass

import numpy as np

from .names import Meaning
from .patterns import clock_at, counts_up, in_dbm, is_constant, is_gap_of, is_whole, judged, moves_with, numbers_packets
from .sheet import Field

WIDE = 8  # this many columns of one kind are a band of subcarriers
LIKE_DBM = "its values are like a signal strength in dBm"
ONLY_CANDIDATE = "the only column that can be a measurement"
_OUTERMOST = 3  # columns at each end that must also move with their neighbours, if the others do
_EDGE = 16  # a packet's own fields stand before or after its subcarriers, at most this many


def mark_public(fields: list[Field]) -> Field | None:
    """Gives clocks, counters and gaps their meaning. Returns the time that several columns spell, if they do."""
    wide = len(fields) >= WIDE
    outer = fields if len(fields) <= 2 * _EDGE else fields[:_EDGE] + fields[-_EDGE:]
    series, spelled, at = [field.values for field in outer], None, 0
    while at < len(outer):
        width, seconds = clock_at(series, at)
        for field in outer[at : at + width]:
            field.known, field.unit, field.reason = Meaning.OTHER, None, "part of a date and time, which is public"
        if seconds is not None and spelled is None:
            spelled = Field(outer[at + width - 1].label, seconds, known=Meaning.TIME, unit=1.0)
        at += width or 1
    for field in fields:
        # Among many columns, a few will rise for a while by chance. A level in dBm may drift one way for long.
        least = 24 if wide and field not in fields[:2] else 8
        if not field.known and not in_dbm(field.values) and counts_up(field.values, least):
            field.known = Meaning.SEQUENCE if numbers_packets(field.values) else Meaning.TIME
            field.reason = "it counts up, as a clock or a counter does"
    clocks = [field.values for field in (*outer, spelled) if field and field.known is Meaning.TIME][:4]
    for field in outer:
        if not field.known and any(is_gap_of(field.values, clock) for clock in clocks):
            field.known = Meaning.GAP
    return spelled


@dataclass(frozen=True)
class _Look:
    """What a column's values are like."""

    low: float
    middle: float
    high: float
    whole: bool

    @classmethod
    def of(cls, field: Field) -> "_Look":
        known = judged(field.values)
        low, middle, high = np.quantile(known, [0.01, 0.5, 0.99]) if len(known) else (0, 0, 0)
        return cls(low, middle, high, is_whole(field.values))

    def differs_from(self, others: list["_Look"], ratio: float) -> bool:
        """Whether the column has another unit than those: by its digits, its range, or `ratio` times its spread."""
        low, high = min(other.low for other in others), max(other.high for other in others)
        spreads = [other.high - other.low for other in others]
        return (
            (self.whole and not any(other.whole for other in others))
            or not low - (high - low) / 2 <= self.middle <= high + (high - low) / 2
            or (self.high < 0 <= low)
            or self.high - self.low > ratio * max(spreads)
        )


def are_subcarriers(fields: list[Field]) -> bool:
    """Whether neighbouring columns move together. Real and imaginary parts may alternate."""
    middle = fields[max(len(fields) // 2 - _EDGE, 0) :][: 2 * _EDGE]
    return any(
        np.quantile([abs(moves_with(a.values, b.values)) for a, b in zip(middle, middle[lag:], strict=False)], 0.6)
        > 0.3
        for lag in (1, 2)
        if len(middle) > lag
    )


def _band(fields: list[Field]) -> list[Field]:
    """The columns left when those of another unit are peeled from both ends."""
    lively = [field for field in fields if not is_constant(field.values)]
    edge = min(len(lively) // 3, _EDGE)
    inner = lively[edge : len(lively) - edge]
    body = [_Look.of(field) for field in inner[:: len(inner) // 64 + 1]]
    first, last = fields.index(inner[0]), fields.index(inner[-1])

    usual = np.median([moves_with(a.values, b.values) for a, b in itertools.pairwise(inner[:_EDGE])])

    def belongs(field: Field, neighbour: Field) -> bool:
        if is_constant(field.values):
            return not judged(field.values).any()  # a null subcarrier
        is_outermost = field in fields[:_OUTERMOST] or field in fields[-_OUTERMOST:]
        if (
            is_outermost
            and usual > 0.6
            and neighbour in lively
            and moves_with(field.values, neighbour.values) < usual / 2
        ):
            return False
        look = _Look.of(field)
        if not look.differs_from(body, 8):
            return True
        # A band's edge can lie far below its middle, but then it is like the column next to it.
        return not look.differs_from([_Look.of(neighbour)], 8) and not is_constant(neighbour.values)

    while first and belongs(fields[first - 1], fields[first]):
        first -= 1
    while last + 1 < len(fields) and belongs(fields[last + 1], fields[last]):
        last += 1
    return fields[first : last + 1]


def choose_unnamed(fields: list[Field]) -> tuple[list[Field], str, str] | None:
    """The measurements, the reason for them, and that for the rest; None where the values leave it open."""
    lively = [field for field in fields if not is_constant(field.values)]
    levels = [field for field in lively if in_dbm(field.values)]
    if len(lively) >= WIDE:
        band = _band(fields)
        if not any(field not in band for field in levels) or are_subcarriers([f for f in band if f in lively]):
            return band, "a band of columns that are alike", "its unit differs from that of the band beside it"
        return None
    # A stuck or still radio is still the measurement.
    if levels := levels or [field for field in fields if in_dbm(field.values)]:
        return levels, LIKE_DBM, "unlike the signal strength beside it"
    looks = [_Look.of(field) for field in lively]
    if len(lively) <= 1:
        return lively or fields, ONLY_CANDIDATE, "it never changes"
    if not any(look.differs_from(looks[:at] + looks[at + 1 :], 4) for at, look in enumerate(looks)):
        return lively, "columns that are alike, and no others", "it never changes"
    return None
