"""Plain tables: a row for each probe, with an optional header and sequence column."""

import fnmatch
import math
import re
from array import array
from collections.abc import Sequence

import numpy as np

from ...codegen.formats.errors import InputError
from .capture import Capture, Column, Values, counts_probes
from .layout import LOG_LINE, Layout, find_layout, is_data, split_cells, to_number

_SEQUENCE = re.compile(
    r"(packet|pkt|frame|probe|row|wlan|sample)?[ _.-]?(seq(uence)?|id|index|idx|no|nr|num(ber)?|count(er)?|#)"
    r"([ _-]?(no|nr|num(ber)?|id))?\.?|packet|frame|probe|row|fcnt|n"
)
_OTHER = re.compile(
    r"(.*[ _.-])?(time|timestamp|date|datetime|epoch|mac|snr|noise)([ _.(\[-].*)?|t|ts|ms|us|channel|freq.*|len"
)
_STRENGTH = re.compile(r"rssi|signal|dbm|rss\b")
_PART = re.compile(r"(?<![a-z])(real|re|imag|im|i|q)(?![a-z])")


def _choose_columns(layout: Layout, name: str, wanted: Sequence[str]) -> tuple[int | None, list[int]]:
    """The sequence column, if any, and the measurements."""
    columns = [[to_number(row[at]) for row in layout.rows] for at in range(layout.width)]
    numeric = [at for at, column in enumerate(columns) if 2 * column.count(None) <= len(column)]
    names = layout.names or [""] * layout.width

    def counts_up(at: int) -> bool:
        steps = np.diff([value for value in columns[at] if value is not None and math.isfinite(value)])
        return len(steps) >= 8 and bool(np.mean(steps > 0) > 0.95)

    sequences = [at for at in numeric if _SEQUENCE.fullmatch(names[at]) and (len(numeric) > 1 or counts_up(at))]
    # Unnamed: a row number, or a time.
    counters = [at for at in numeric[:2] if not names[at] and len(numeric) > 1 and counts_up(at)]
    whole = [at for at in counters if all(value is None or value % 1 == 0 for value in columns[at])]
    sequence = min(sequences, key=lambda at: "seq" not in names[at]) if sequences else next(iter(whole), None)
    measured = [at for at in numeric if at not in (*sequences, *counters) and not _OTHER.fullmatch(names[at])]
    # The logarithm of a null subcarrier is never a number, and must not spoil every row.
    measured = [at for at in measured if any(v is not None and math.isfinite(v) for v in columns[at])] or measured
    if wanted:
        labels = [label or str(at + 1) for at, label in enumerate(names)]
        measured = []
        for pattern in (" ".join(text.lower().split()) for text in wanted):
            if not (
                found := [at for at in numeric if labels[at] == pattern or fnmatch.fnmatchcase(labels[at], pattern)]
            ):
                raise InputError(f"{name} has no column of numbers called '{pattern}'; it has {', '.join(labels[:12])}")
            measured += found
        return sequence, measured
    strengths = [at for at in measured if _STRENGTH.search(names[at])]
    others = [at for at in measured if at not in strengths]
    # Beside many subcarriers an RSSI is one more packet field; beside a few fields it is the measurement.
    return sequence, others if len(others) >= 8 or not strengths else strengths


def _combine_parts(values: Values, names: list[str] | None, name: str) -> tuple[Values, list[str] | None]:
    """Joins re and im columns by the rest of their names."""
    parts: dict[str, dict[bool, int]] = {}
    for at, label in enumerate(names or []):
        if found := _PART.search(label):
            parts.setdefault(_PART.sub("", label, 1), {})[found[1][0] == "r" or found[1] == "i"] = at
    pairs = {label: part for label, part in parts.items() if len(part) == 2}
    if not pairs:
        return values, names
    if len(pairs) < len(parts):
        raise InputError(f"{name}: a real or imaginary column lacks its partner ({next(iter(parts.keys() - pairs))})")
    real, imaginary = ([part[is_real] for part in pairs.values()] for is_real in (True, False))
    return (values[:, real] + 1j * values[:, imaginary]).astype(np.complex64), list(pairs)


def read_plain(lines: Sequence[str], name: str, wanted: Sequence[str] = (), context: Sequence[str] = ()) -> Capture:
    layout = find_layout(lines, name)
    sequence, measured = _choose_columns(layout, name, wanted)
    labels = layout.names or [str(at + 1) for at in range(layout.width)]
    settings = [at for at, label in enumerate(labels) if label in (*context, "channel", "antenna", "rate")]
    clocks = [at for at, label in enumerate(labels) if label == "time_us"]
    measured = [at for at in measured if at not in settings]
    if not measured:
        raise InputError(f"{name} has no column of measurements")
    needed = [*measured, *settings, *clocks] + ([] if sequence is None else [sequence])
    numbers, places, skipped = array("d"), array("q"), []
    place = fragment = 0
    for number, line in enumerate(lines[layout.first_row :], layout.first_row + 1):
        cells = split_cells(line, layout.delimiter)
        try:
            if len(cells) != layout.width:
                raise ValueError
            row = [float(cells[at]) for at in needed]
        except ValueError:
            if not line.strip(" ,;\t") or LOG_LINE.match(line) or (layout.width > 1 and not is_data(cells)):
                continue
            while len(cells) > layout.width and not cells[-1].strip():
                cells.pop()
            if len(cells) != layout.width:
                skipped.append((number, f"{len(cells)} columns, not {layout.width}"))
                # Rows that ran together take several places, and the two halves of a broken one take one.
                completes = fragment and fragment + len(cells) <= layout.width + 1
                place += 0 if completes else max(math.ceil((len(cells) - 1) / layout.width), 1)
                fragment = 0 if completes else len(cells)
                continue
            row = [math.nan if (value := to_number(cells[at])) is None else value for at in needed]
        fragment = 0
        if abs(sum(map(abs, row))) < 1e15:
            numbers.extend(row)
            places.append(place)
        elif layout.width == 1:
            if layout.names == [line.strip(" '\"").lower()]:
                continue
            # With nothing else on the line, a lost sample cannot be told from a remark, and the pairing could shift.
            raise InputError(
                f"{name} line {number}: {line[:40]!r} is not a usable number; mend or remove it on both sides"
            )
        else:
            skipped.append((number, "a value is missing or not a number"))
        place += 1
    table = np.frombuffer(numbers).reshape(-1, len(needed))
    _refuse_mixed_decimals(layout, measured, name)
    names = layout.names and [layout.names[at] for at in measured]
    values, names = _combine_parts(table[:, : len(measured)], names, name)
    numbered = sequence is not None and counts_probes(table[:, -1])
    positions = table[:, -1].astype(np.int64) if numbered else np.frombuffer(places, np.int64)
    contexts = {labels[at]: table[:, needed.index(at)] for at in settings}
    times = table[:, needed.index(clocks[0])] / 1e6 if clocks else None
    account = [
        Column(label, "measured" if at in measured else "context" if at in settings else "ignored", "by its name")
        for at, label in enumerate(labels)
    ]
    return Capture(name, "table", values, positions, numbered, names, skipped, contexts, times, account)


def _refuse_mixed_decimals(layout: Layout, measured: Sequence[int], name: str) -> None:
    cells = [row[at] for row in layout.rows for at in measured]
    if (comma := next((cell for cell in cells if "," in cell), None)) and (
        point := next((c for c in cells if "." in c), None)
    ):
        raise InputError(f"{name} has both '{comma}' and '{point}': save it without thousands separators")
