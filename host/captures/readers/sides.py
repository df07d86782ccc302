"""Gets Alice's and Bob's captures from two files, or from one that holds both."""

import dataclasses
import os
from collections.abc import Sequence

import numpy as np

from ....codegen.formats.errors import InputError
from ....codegen.formats.files import StrPath
from .assembly import assemble, sender_names, sender_of
from .capture import Capture, listed
from .columns import Choice, Wishes, choose
from .files import read_sheets
from .names import is_derived, is_device, is_path, sides_of, words_of
from .options import Reading, as_names
from .patterns import in_dbm, is_constant, judged, moves_with
from .sheet import Field, Sheet

_LATEST_START = 32  # rows by which one column may trail the other, and still show that they are two sides
_BOTH_FLAGS = "--alice-columns and --bob-columns"


def _require_named(sheets: Sequence[Sheet], wishes: Wishes) -> None:
    """A name may be missing from one side's file, but not from both."""
    reading = wishes.reading
    for pattern in (*wishes.context, *reading.ignore_columns, reading.sequence_column, reading.time_column):
        if pattern and not any(sheet.find(pattern) for sheet in sheets):
            raise sheets[0].lacks(pattern)


def _keep_common(sheets: Sequence[Sheet], choices: Sequence[Choice]) -> None:
    """In two tables of one shape without names, a column is measured only if it looks so on both sides."""
    if len(sheets[0].fields) != len(sheets[1].fields) or any(f.name for choice in choices for f in choice.measured):
        return
    common = set.intersection(*({column.label for column in choice.measured} for choice in choices))
    if 2 * len(common) > max(len(choice.measured) for choice in choices):
        for choice in choices:
            odd = [column for column in choice.measured if column.label not in common]
            choice.reasons |= dict.fromkeys(odd, "on the other side it is no measurement")
            choice.measured = [column for column in choice.measured if column.label in common]


def _from_two(sheets: Sequence[Sheet], wishes: Sequence[Wishes]) -> tuple[Capture, Capture]:
    choices = [choose(sheets[side], wishes[side], sheets[1 - side]) for side in range(2)]
    if not wishes[0].measured and not wishes[1].measured:
        _keep_common(sheets, choices)
    senders = tuple(wishes[0].reading.senders)
    return assemble(sheets[0], choices[0], senders), assemble(sheets[1], choices[1], senders[::-1])


def _could_be_sides(first: Field, second: Field, told: bool) -> bool:
    """Whether two columns are two radios' readings, rather than one radio's I and Q, antennas or averages."""
    names = [first.name, second.name]
    if all(names):
        if any(map(is_path, names)) or is_derived(names[0]) != is_derived(names[1]):
            return False
        ours, theirs = map(words_of, names)
        return told or bool(ours - theirs and theirs - ours) or all(map(is_device, names))
    if in_dbm(first.values) and in_dbm(second.values):
        return True
    swings = all(0.1 < np.mean(judged(column.values) < 0) < 0.9 for column in (first, second))
    return _alike(first, second) or (told and not swings)


def _alike(first: Field, second: Field) -> bool:
    """Whether two columns move together, even if one is a few rows late."""
    ours, theirs = (np.abs(c.values) if np.iscomplexobj(c.values) else c.values for c in (first, second))
    if len(ours) < 48:
        return False
    # I and Q are each other's echo if the phase turns steadily, but then with the opposite sign the other way round.
    for lag in range(min(len(ours) // 4, _LATEST_START)):
        one_way, other_way = (moves_with(x[lag:], y[: len(y) - lag]) for x, y in ((ours, theirs), (theirs, ours)))
        if max(one_way, other_way) > 0.5 and one_way + other_way > 0.4:
            return True
    return False


def _split(measured: list[Field], told: bool) -> list[int] | None:
    """The side of each measured column, if the file shows that it holds both. `told`: the user says that it does."""
    if len(measured) % 2:
        return None
    if all(column.side is not None for column in measured):
        half = len(measured) // 2
        middle = next((at for at in range(half // 3, half) if not is_constant(measured[at].values)), 0)
        sides = [column.side or 0 for column in measured]
        alike = told or in_dbm(measured[middle].values) or _alike(measured[middle], measured[half + middle])
        return sides if alike and sum(sides) == half else None
    names = [column.name for column in measured]
    if not any(words_of(name) & {"ant", "antenna", "chain"} for name in names) and (named := sides_of(names)):
        return named
    return [0, 1] if len(measured) == 2 and _could_be_sides(measured[0], measured[1], told) else None


def _by_sender(sheet: Sheet, choice: Choice, wishes: Wishes, told: bool) -> list[Sheet] | None:
    """Each side's rows, in a log where the two take turns and a column says whose turn it is."""
    if not (column := sender_of(sheet, [*choice.measured, *choice.contexts])):
        return None
    names, wanted = sender_names(column), [name.lower() for name in wishes.reading.senders]
    if len(wanted) == 2 and set(wanted) <= set(names.values()):
        values = [next(value for value in names if names[value] == name) for name in wanted]
    elif len(names) == 2 and not wanted:
        sides, values = sides_of(list(names.values())), list(names)
        # Two senders that one radio hears have channels of their own. The two ends of one link move together.
        ours, theirs = (choice.measured[len(choice.measured) // 3].values[column.values == value] for value in values)
        rows = min(len(ours), len(theirs))
        if not (told or sides or _alike(Field("", ours[:rows]), Field("", theirs[:rows]))):
            return None
        values = values[::-1] if sides and sides[0] else values
    else:
        return None
    sheets = [sheet.of_rows(column.values == value) for value in values]
    sheets[0].notes = [
        *sheet.notes,
        f"the rows of {names[values[0]]} are taken as Alice's, and {names[values[1]]}'s as Bob's",
    ]
    return sheets


def _from_one(sheet: Sheet, wishes: Sequence[Wishes], told: bool) -> tuple[Capture, Capture]:
    ours, theirs = wishes
    senders = tuple(ours.reading.senders)
    if ours.measured and theirs.measured and list(ours.measured) != list(theirs.measured):
        if set(sheet.find_all(ours.measured)) & set(sheet.find_all(theirs.measured)):
            raise InputError(f"{_BOTH_FLAGS} name the same column of {sheet.name}")
        choices = [choose(sheet, wish) for wish in wishes]
    else:
        choice = choose(sheet, ours)
        if halves := _by_sender(sheet, choice, ours, told):
            return _from_two(
                halves, [dataclasses.replace(ours, reading=dataclasses.replace(ours.reading, senders=()))] * 2
            )
        sides = None if ours.measured or theirs.measured else _split(choice.measured, told)
        labels = listed([column.label for column in choice.measured])
        if not sides and (told or theirs.measured):
            raise InputError(
                f"both sides are to be in {sheet.name}, but its columns {labels} look like one radio's: name each "
                f"side's own with {_BOTH_FLAGS}"
            )
        if not sides:
            capture = assemble(sheet, choice, senders)
            if len(choice.measured) == 2 and capture.values.shape[1] == 2 and not ours.measured:
                capture.doubts.append(f"if the columns {labels} are the two sides, name them with {_BOTH_FLAGS}")
            return capture, capture
        parts = [
            [column for column, own in zip(choice.measured, sides, strict=True) if own == side] for side in range(2)
        ]
        choices = [dataclasses.replace(choice, measured=part) for part in parts]
        whose = [listed([column.label for column in part]) for part in parts]
        sheet.notes.append(f"the file's columns are taken as Alice ({whose[0]}) and Bob ({whose[1]})")
    for choice, other in zip(choices, reversed(choices), strict=True):
        choice.spare = [column for column in choice.spare if column not in other.measured]
    alice, bob = (assemble(sheet, choice, senders) for choice in choices)
    alice.columns = bob.columns = None if alice.columns != bob.columns else alice.columns
    return alice, bob


def read_sides(
    alice: StrPath,
    bob: StrPath | None,
    columns: tuple[Sequence[str], Sequence[str]],
    context_columns: Sequence[str],
    reading: Reading,
) -> tuple[Capture, Capture]:
    """Alice's capture and Bob's; one capture twice if there is one file, and it holds one side.

    Raises:
        InputError: if a file cannot be read, or leaves it unclear what is measured or whose it is.
    """
    context = as_names(context_columns)
    flags = ("--alice-columns", "--bob-columns") if bob is None else (_BOTH_FLAGS, "--bob-columns and --alice-columns")
    wishes = [Wishes(as_names(names), context, reading, flag) for names, flag in zip(columns, flags, strict=True)]
    if bob is None or (os.path.exists(alice) and os.path.exists(bob) and os.path.samefile(alice, bob)):
        sheets = read_sheets(alice, reading)
        _require_named(sheets, wishes[0])
        ours, theirs = _from_two(sheets, wishes) if len(sheets) == 2 else _from_one(sheets[0], wishes, bob is not None)
        if theirs is not ours:
            theirs.skipped = sorted(set(theirs.skipped) - set(ours.skipped))
        return ours, theirs
    variables = reading.variables[:1], reading.variables[-1:]
    sheets = [
        read_sheets(path, dataclasses.replace(reading, variables=variables[side]))[-side]
        for side, path in enumerate((alice, bob))
    ]
    _require_named(sheets, wishes[0])
    return _from_two(sheets, wishes)
