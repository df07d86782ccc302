"""Decides what each column of a sheet is. A column is measured only on evidence: name, format or the user's word."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ....codegen.formats.errors import InputError
from .capture import listed
from .names import MEASUREMENTS, Meaning, is_derived, is_path, is_senders_number, sides_of, stem_of
from .options import Reading
from .patterns import counts_up, in_dbm, is_constant, is_copy, is_whole, judged
from .sheet import Field, Sheet
from .unnamed import LIKE_DBM, ONLY_CANDIDATE, WIDE, are_subcarriers, choose_unnamed, mark_public

_PUBLIC = (Meaning.TIME, Meaning.GAP, Meaning.DELAY)
_MOST_SETTINGS = 16  # more values than this in each of several numbered columns are readings, not settings
COPIED = "the same on both sides to the last digit, so a shared log and not a radio"
_COMPARED_COLUMNS = 64


@dataclass
class Wishes:
    """What the user said about one side's columns."""

    measured: Sequence[str] = ()
    context: Sequence[str] = ()
    reading: Reading = field(default_factory=Reading)
    flag: str = "--alice-columns"  # the one that names `measured`


@dataclass
class Choice:
    """The use of each of a sheet's columns."""

    measured: list[Field] = field(default_factory=list)
    contexts: list[Field] = field(default_factory=list)
    clocks: list[Field] = field(default_factory=list)
    sequence: Field | None = None
    spare: list[Field] = field(default_factory=list)  # not understood; one may yet prove to be a schedule
    reasons: dict[Field, str] = field(default_factory=dict)


def _is_numeric(column: Field) -> bool:
    return column.words is None and len(judged(column.values)) > 0


def _weigh_names(fields: list[Field]) -> None:
    """Corrects the meanings that the values belie, and strips numbered names that mean nothing."""
    families = Counter(stem_of(column.name) for column in fields if re.search(r"\d", column.name))
    for column in fields:
        if column.known or not column.name or not _is_numeric(column):
            continue
        meaning, siblings = column.meaning, families[stem_of(column.name)]
        if meaning is Meaning.CONTEXT and is_path(column.name):
            varied = siblings > 1 and len(np.unique(judged(column.values))) > _MOST_SETTINGS
            if in_dbm(column.values) or varied:  # "ant1" or "ch37" over that path's readings
                column.known = Meaning.LEVEL
        elif meaning is Meaning.SENDER and (in_dbm(column.values) or len(fields) == 1):  # "node1" over that node's
            column.known = Meaning.LEVEL
        elif meaning in (Meaning.LEVEL, Meaning.RESPONSE) and is_whole(column.values) and not siblings:
            if not in_dbm(column.values) and counts_up(column.values):  # "sample" or "i" over row numbers
                column.known = Meaning.SEQUENCE
        elif meaning in (Meaning.UNKNOWN, Meaning.TIME, Meaning.SEQUENCE) and siblings >= WIDE:
            column.name = ""


def _are_one_kind(fields: list[Field]) -> bool:
    """Whether the names differ only by a number or by the side."""
    names = [column.name for column in fields]
    return len(set(map(stem_of, names))) <= 1 or sides_of(names) is not None


def _by_name(fields: list[Field]) -> tuple[list[Field], str]:
    """The columns whose names or format make them measurements, and why other such columns are left out."""
    strengths, responses, levels = (
        [column for column in fields if column.meaning is meaning]
        for meaning in (Meaning.STRENGTH, Meaning.RESPONSE, Meaning.LEVEL)
    )
    if len(levels) >= WIDE and are_subcarriers(levels):
        responses = responses or levels
    if responses and (len(responses) >= 4 or not strengths):
        return responses, "its unit differs from that of the subcarriers"
    if not strengths and not _are_one_kind(levels):
        levels = [column for column in levels if in_dbm(column.values)] or levels
    found = strengths or levels
    return [column for column in found if not is_derived(column.name)] or found, "a better column is measured"


def _ambiguous(sheet: Sheet, fields: list[Field], wishes: Wishes) -> InputError:
    names = listed([column.label for column in fields], 12)
    which = f"whether column {names} is" if len(fields) == 1 else f"which of the columns {names} are"
    return InputError(f"{sheet.name} does not show {which} the radio's measurements: name them with {wishes.flag}")


def _could_be_gaps(column: Field) -> bool:
    """Whole numbers beyond a byte's range are more often microseconds than a radio's readings."""
    known = judged(column.values)
    return len(known) > 0 and is_whole(known) and known.min() >= 0 and bool(np.median(known) > 255)


def _by_evidence(sheet: Sheet, fields: list[Field], wishes: Wishes, choice: Choice) -> None:
    """Chooses the measurements among the columns that are not yet spoken for."""
    named, why_not = _by_name(fields)
    unnamed = [column for column in fields if not column.name and not column.known]
    strange = [column for column in fields if column.name and column.meaning is Meaning.UNKNOWN]
    found = choose_unnamed(unnamed) if unnamed else None
    band = found[0] if found and len(found[0]) >= WIDE else []
    if named and not (len(named) < WIDE and band and are_subcarriers(band)):
        vague = [column for column in named if column.meaning is Meaning.LEVEL and not in_dbm(column.values)]
        if not _are_one_kind(vague):
            raise _ambiguous(sheet, vague, wishes)
        choice.measured = named
    elif found and not (len(found[0]) < min(len(sheet.fields), WIDE) and any(map(_could_be_gaps, found[0]))):
        choice.measured, why_not = found[0], "its unit differs from that of the subcarriers"
        choice.reasons |= {column: found[1] if column in set(found[0]) else found[2] for column in unnamed}
    elif unnamed:
        raise _ambiguous(sheet, [column for column in unnamed if not is_constant(column.values)], wishes)
    elif lively := [column for column in strange if not is_constant(column.values)] or strange:
        # Beside other columns, a lone one that is never negative could as well hold gaps between packets.
        alone = len(lively) == 1 and (len(sheet.fields) == 1 or judged(lively[0].values).min() < 0)
        alone = alone or (len(lively) == 2 and sides_of([column.name for column in lively]) is not None)
        if not alone and not all(in_dbm(column.values) for column in lively):
            raise _ambiguous(sheet, lively, wishes)
        choice.measured = lively
        choice.reasons |= dict.fromkeys(lively, ONLY_CANDIDATE if alone else LIKE_DBM)
    passed_over = set(fields) - set(choice.measured)
    choice.reasons |= {column: why_not for column in passed_over if column.meaning in MEASUREMENTS}


def _by_word(sheet: Sheet, wishes: Wishes) -> list[Field]:
    """The measurements that the user named."""
    for pattern in wishes.measured:
        if not any(map(_is_numeric, sheet.find(pattern))):
            raise sheet.lacks(pattern)
    found = [column for column in sheet.find_all(wishes.measured) if _is_numeric(column)]
    for column in found:
        if column.meaning in _PUBLIC and not in_dbm(column.values):
            raise InputError(f"{sheet.name}: column {column.label} is {column.meaning.value}, and never a measurement")
    return found


def _sequence(fields: list[Field]) -> Field | None:
    """A column that hardly ever changes is a device's id, whatever its name suggests."""

    def numbers_rows(column: Field) -> bool:
        known = judged(column.values)
        if not is_whole(known) or np.abs(known).max() > 2**53:
            return False
        return len(known) < 4 or counts_up(known) or 2 * len(np.unique(known)) > len(known)

    counters = [column for column in fields if column.meaning is Meaning.SEQUENCE and _is_numeric(column)]
    return min(filter(numbers_rows, counters), key=lambda column: not is_senders_number(column.name), default=None)


def _shared_logs(fields: list[Field], other: Sheet | None) -> list[Field]:
    """Columns of no clear meaning that the other side has too. Named measurements are compared after pairing."""
    vague = [column for column in fields if column.meaning in (Meaning.UNKNOWN, Meaning.LEVEL)]
    theirs = {column.label.lower(): column for column in other.fields} if other else {}
    outer = vague[: _COMPARED_COLUMNS // 2] + vague[_COMPARED_COLUMNS // 2 :][-_COMPARED_COLUMNS // 2 :]
    copies = [
        column
        for column in outer
        if (twin := theirs.get(column.label.lower()))
        and not in_dbm(column.values)
        and is_copy(column.values, twin.values)
    ]
    # If the files are copies throughout, the pairing says so.
    others = [column for column in fields if column not in copies and (column in outer or column not in vague)]
    measurable = (*MEASUREMENTS, Meaning.UNKNOWN)
    lively = any(c.meaning in measurable and (in_dbm(c.values) or not is_constant(c.values)) for c in others)
    return copies if lively else []


def choose(sheet: Sheet, wishes: Wishes, other: Sheet | None = None) -> Choice:
    """Gives each column its use and a reason. It marks what it finds in the sheet's own fields.

    Args:
        sheet: one file's columns.
        wishes: what the user said of them.
        other: the other side's file, which shows the columns that both copied from one log.

    Raises:
        InputError: if there is no measurement, or if it stays unclear which columns are.
    """
    choice, reading = Choice(), wishes.reading
    _weigh_names(sheet.fields)
    told = {
        "left out by --ignore-columns": sheet.find_all(reading.ignore_columns),
        "named by --context-columns": sheet.find_all(wishes.context),
        f"named by {wishes.flag.split()[0]}": _by_word(sheet, wishes),
        "named by --sequence-column": sheet.find_all([reading.sequence_column] if reading.sequence_column else []),
        "named by --time-column": sheet.find_all([reading.time_column] if reading.time_column else []),
    }
    for reason, columns in told.items():
        told[reason] = [column for column in columns if column not in choice.reasons]
        choice.reasons |= dict.fromkeys(told[reason], reason)
    _, choice.contexts, choice.measured, sequences, clocks = told.values()
    rest = [column for column in sheet.fields if column not in choice.reasons]
    nameless = [column for column in rest if column.meaning is Meaning.UNKNOWN and _is_numeric(column)]
    spelled = mark_public(nameless)
    choice.contexts += [column for column in rest if column.meaning is Meaning.CONTEXT]
    choice.sequence = next(filter(_is_numeric, sequences), None) or _sequence(rest)
    found_clocks = [c for c in (spelled, *rest) if c and c.meaning in (Meaning.TIME, Meaning.GAP) and _is_numeric(c)]
    choice.clocks = [dataclasses.replace(column, known=Meaning.TIME) for column in clocks] or found_clocks
    # A null subcarrier in decibels is never a number, but has its place in the band.
    candidates = [c for c in rest if _is_numeric(c) or (c.words is None and c.known is Meaning.RESPONSE)]
    copies = _shared_logs(candidates, other)
    choice.reasons |= dict.fromkeys(copies, COPIED)
    if not wishes.measured:
        _by_evidence(sheet, [column for column in candidates if column not in copies], wishes, choice)
    if not choice.measured:
        names = listed([column.label for column in sheet.fields], 12)
        raise InputError(f"{sheet.name} has no column of measurements among {names}: name one with {wishes.flag}")
    used = {*choice.measured, *choice.contexts, choice.sequence}
    open_meanings = (Meaning.UNKNOWN, Meaning.LEVEL, Meaning.SEQUENCE, Meaning.SENDER, Meaning.STRENGTH, Meaning.TIME)
    choice.spare = [column for column in rest if column not in used and column.meaning in open_meanings]
    for column in rest:
        empty = column.words is None and not _is_numeric(column)
        usual = "it has no name" if column.meaning is Meaning.UNKNOWN and not column.name else column.meaning.value
        choice.reasons.setdefault(column, "it never holds a number" if empty else column.reason or usual)
    return choice
