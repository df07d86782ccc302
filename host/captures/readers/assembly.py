"""Makes the Capture from a sheet and the use of its columns, leaving out the rows that cannot be used."""

import re

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.errors import InputError
from .capture import LARGEST_VALUE, MAX_COLUMNS, SMALLEST_VALUE, Capture, Column, Role, Values, listed
from .clocks import probe_times
from .columns import Choice
from .names import Meaning, words_of
from .patterns import in_dbm, is_constant, judged
from .sheet import Field, Sheet, code_of
from .unnamed import WIDE

_PART = re.compile(r"(?<![a-z])(real|re|imaginary|imag|im|i|q)(?![a-z])")
_WILDEST_RATIO = 1e9  # to the median size: 90 dB of power, which no receiver spans within a capture
_NO_READING = (0, 127)  # what drivers write for a packet without an RSSI, where real ones never come near 0
_MOST_SPARES = 32


def sender_of(sheet: Sheet, taken: list[Field]) -> Field | None:
    """The column that tells whose packet each row is, if there is more than one sender."""
    for column in sheet.fields:
        varies = column.meaning is Meaning.SENDER and column not in taken and not is_constant(column.values)
        if varies and (column.known or 4 * len(np.unique(column.values)) <= len(column.values)):
            return column
    return None


def sender_names(column: Field) -> dict[float, str]:
    """Each sender's value in the column and its name, in the order in which they first appear."""
    values, first = np.unique(column.values[np.isfinite(column.values)], return_index=True)
    return {value: (column.words or {}).get(value, f"{value:g}") for value in values[np.argsort(first)].tolist()}


def from_sender(
    sheet: Sheet, column: Field, wanted: tuple[str, ...], heard: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], str]:
    """The rows of the sender that the user named or else of the one most often heard, and that sender's name."""
    names = sender_names(column)
    chosen = [value for name in wanted for value in names if code_of(names[value]) == code_of(name)]
    if wanted and not chosen:
        raise InputError(f"{sheet.name} has no packet from {listed(wanted)}; it has {listed(list(names.values()))}")
    values, counts = np.unique(column.values[heard & np.isfinite(column.values)], return_counts=True)
    sender = chosen[0] if chosen else float(values[counts.argmax()]) if len(values) else next(iter(names))
    return column.values == sender, names[sender]


def _joined_parts(values: Values, fields: list[Field], file: str) -> tuple[Values, list[str], list[tuple[str, ...]]]:
    """Joins re and im columns by the rest of their names. Gives each column's name, and the labels behind it."""
    names = [column.name.lower() for column in fields]
    parts: dict[str, dict[bool, int]] = {}
    for at, name in enumerate(names):
        if found := _PART.search(name):
            parts.setdefault(_PART.sub("", name, 1), {})[found[1][0] == "r" or found[1] == "i"] = at
    pairs = {name: part for name, part in parts.items() if len(part) == 2}
    if not pairs:
        return values, names, [(column.label,) for column in fields]
    if len(pairs) < len(parts):
        raise InputError(f"{file}: a real or imaginary column lacks its partner ({next(iter(parts.keys() - pairs))})")
    real, imaginary = ([part[is_real] for part in pairs.values()] for is_real in (True, False))
    labels = [(fields[first].label, fields[second].label) for first, second in zip(real, imaginary, strict=True)]
    return (values[:, real] + 1j * values[:, imaginary]).astype(np.complex64), list(pairs), [*labels]


def _measurements(fields: list[Field]) -> tuple[Values, NDArray[np.bool_]]:
    """The values, with 0 for each that is unusable, and the rows that have none such."""
    is_complex = any(np.iscomplexobj(column.values) for column in fields)
    values = np.empty((len(fields[0].values), len(fields)), np.complex64 if is_complex else np.float64)
    with np.errstate(all="ignore"):
        for start in range(0, len(values), 4096):  # in stretches that fit the cache
            values[start : start + 4096] = np.array([column.values[start : start + 4096] for column in fields]).T
        sizes = np.abs(values)
    usual = judged(sizes[:: len(sizes) // 512 + 1].ravel())
    limit = _WILDEST_RATIO * np.median(usual[usual > 0]) if (usual > 0).any() else LARGEST_VALUE
    sane = sizes < min(limit, LARGEST_VALUE)
    for at, column in enumerate(fields if len(fields) < WIDE and not is_complex else ()):
        if in_dbm(column.values) and np.mean(np.isin(column.values, _NO_READING)) > np.mean(
            np.abs(column.values + 5) < 5
        ):
            sane[:, at] &= ~np.isin(column.values, _NO_READING)
    values[~sane | (sizes < SMALLEST_VALUE)] = 0
    # A column that is hardly ever a number, such as a null subcarrier in decibels, must not spoil every row.
    counted = np.array([column.usable for column in fields]) & (sane.mean(axis=0) >= sane.mean(axis=0).max() / 2)
    values[:, ~counted & np.array([column.usable for column in fields])] = 0
    return values, (sane | ~counted).all(axis=1)


def _account(sheet: Sheet, choice: Choice, timed: list[Field]) -> list[Column]:
    account, measured, clocks = [], set(choice.measured), {column.label for column in timed}
    for column in sheet.fields:
        role: Role = "measured" if column in measured else "context" if column in choice.contexts else "ignored"
        reason = choice.reasons.get(column, "the other side's")
        if column is choice.sequence:
            reason = "the probe's number, used only to pair the rows"
        elif column.label in clocks and role == "ignored":
            reason = "public, and used only as the probe's time"
        elif not column.usable:
            role, reason = "ignored", "a guard, null or status bin, which holds no channel"
        account.append(Column(column.label, role, reason))
    return account


def assemble(sheet: Sheet, choice: Choice, senders: tuple[str, ...] = ()) -> Capture:
    """Raises InputError if no row is usable. `senders` names those whose packets may count."""
    if len(choice.measured) > MAX_COLUMNS * (1 if np.iscomplexobj(choice.measured[0].values) else 2):
        raise InputError(f"{sheet.name} has {len(choice.measured)} columns: the limit is {MAX_COLUMNS}")
    values, whole = _measurements(choice.measured)
    for column in [*choice.contexts, *filter(None, [choice.sequence])]:
        known = np.abs(column.values) < 2**53
        # A setting that only some packets have, as an MCS, is absent from the others rather than damaged.
        whole &= known if column is choice.sequence or known.mean() > 0.98 else True
    ours, places, skipped = np.ones(len(whole), np.bool_), sheet.places, list(sheet.skipped)
    taken = [column for column, reason in choice.reasons.items() if "--" in reason] + choice.measured
    if sender := sender_of(sheet, taken):
        ours, name = from_sender(sheet, sender, senders, whole)
        skipped += [(line, f"from another sender than {name}") for line in sheet.lines[~ours].tolist()]
        places = places - np.cumsum(~ours)
    skipped += [(line, "a value is missing or not a number") for line in sheet.lines[ours & ~whole].tolist()]
    skipped.sort()
    if not (keep := ours & whole).any():
        raise InputError(f"{sheet.name} has 0 usable rows (line {skipped[0][0]}: {skipped[0][1]})")
    rows = slice(None) if keep.all() else keep
    values, names, labels = _joined_parts(values[rows], choice.measured, sheet.name)
    times, timed = probe_times([column.of_rows(rows) for column in choice.clocks])
    spare = [column for column in choice.spare[:_MOST_SPARES] if not np.iscomplexobj(column.values)]
    in_decibels = any(words_of(name) & {"db", "dbm", "rssi", "rss"} for name in names[:8])
    return Capture(
        sheet.name,
        sheet.format,
        values,
        choice.sequence.values[rows].astype(np.int64) if choice.sequence else places[rows],
        choice.sequence is not None,
        names if all(names) else None,
        skipped,
        contexts={column.label: _known(column.values[rows]) for column in choice.contexts},
        times=times,
        account=_account(sheet, choice, timed),
        places=places[rows],
        usable=np.array([column.usable for column in choice.measured]) if len(names) == len(choice.measured) else None,
        labels=labels,
        decibels=sheet.decibels or in_decibels or (not np.iscomplexobj(values) and in_dbm(values[:, 0])),
        spare={column.label: _known(column.values[rows]) for column in spare},
        notes=list(sheet.notes),
        doubts=list(sheet.doubts),
    )


def _known(values: Values) -> NDArray[np.float64]:
    """With one fixed number in place of all that are missing or absurd."""
    return np.where(np.abs(values) < 2**53, values.real, -(2.0**53)).astype(np.float64)
