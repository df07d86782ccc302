"""Plain tables: a row for each probe, with an optional header and sequence column."""

import csv
import fnmatch
import math
import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...codegen.errors import InputError
from .capture import MAX_COLUMNS, Capture, Values

_SEQUENCE = re.compile(
    r"(packet|pkt|frame|probe|row|wlan|sample)?[ _.-]?(seq(uence)?|id|index|idx|no|nr|num(ber)?|count(er)?|#)"
    r"([ _-]?(no|nr|num(ber)?|id))?\.?|packet|frame|probe|row|fcnt|n"
)
_OTHER = re.compile(
    r"(.*[ _.-])?(time|timestamp|date|datetime|epoch|mac|snr|noise)([ _.(\[-].*)?|t|ts|ms|us|channel|freq.*|len"
)
_STRENGTH = re.compile(r"rssi|signal|dbm|rss\b")
_PART = re.compile(r"(?<![a-z])(real|re|imag|im|i|q)(?![a-z])")
_LOG_LINE = re.compile(
    r"#(?!N/A|[A-Z/0]+[!?])|//|\[|[IWEDV] \(\d+\)|(ets|rst:|boot:|load:|entry|configsip|clk_drv|mode:)\b|[\w ./-]{2,}: "
)
_DAMAGE = re.compile(r"n/?a|null|none|-*|.*[!?]|.*(\d[.,]\d|-\d).*", re.IGNORECASE)  # a spoiled value, not a name
_PROBE_LINES = 200


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    return (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )


def _number(cell: str) -> float | None:
    """NaN counts as a number here, so that it is reported as damage rather than taken for a title."""
    try:
        return float(cell.strip(" '\"\u00a0").replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


def _is_data(cells: Sequence[str]) -> bool:
    numbers = sum(_number(cell) is not None for cell in cells)
    return numbers > 0 and 2 * numbers >= sum(bool(cell.strip()) for cell in cells) - 1


def _delimiter(lines: Sequence[str]) -> str:
    """A semicolon or tab outranks a comma, which may then be a decimal one."""
    lines = [line for line in lines if any(map(str.isdigit, line))][-_PROBE_LINES // 2 :]
    for mark in ";\t|":
        if 2 * sum(mark in line for line in lines) > len(lines):
            return mark
    commas = 2 * sum("," in line for line in lines) > len(lines)
    if commas and all(re.fullmatch(r"([-+]?\d+(,\d+)?\s+)+[-+]?\d+(,\d+)?", line) for line in lines):
        return " "
    return "," if commas or 2 * sum(" " in line for line in lines) <= len(lines) else " "


@dataclass
class _Layout:
    delimiter: str
    first_row: int
    width: int
    names: list[str] | None
    rows: list[list[str]]  # the first few


def _find_layout(lines: Sequence[str], name: str, delimiter: str = "") -> _Layout:
    head = [(at, line) for at, line in enumerate(lines[:100_000]) if line.strip(" ,;\t")][:_PROBE_LINES]
    delimiter = delimiter or _delimiter([line for _, line in head])
    split = [(at, _split(line, delimiter)) for at, line in head if not _LOG_LINE.match(line)]
    data = [(at, cells) for at, cells in split if _is_data(cells)]
    if not data:
        raise InputError(f"{name} holds no rows of numbers")
    if any(cell.lstrip().startswith("[") for cell in data[-1][1]):
        raise InputError(f"{name} holds lists in brackets, but its rows do not begin with CSI_DATA as an ESP32's do")
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    data = [(at, cells) for at, cells in data if len(cells) == width]
    if width > MAX_COLUMNS:
        raise InputError(f"{name} has {width} columns: the limit is {MAX_COLUMNS}, with a row for each probe")
    titles = [(at, _split(line.lstrip("# "), delimiter)) for at, line in head if at < data[0][0]]
    titles = [(at, cells) for at, cells in titles if not _is_data(cells)]
    if delimiter == "," and width == 2 and all(re.fullmatch(r"[-\u2212]?\d+,\d+", ",".join(row)) for _, row in data):
        fractions = any(re.match(r"[-\u2212]0,|.*,0\d", ",".join(row)) for _, row in data)
        if len(titles[-1][1]) == 1 if titles else fractions:
            return _find_layout(lines, name, ";")  # one column with decimal commas
    # The last line that could name the columns. A row of units has fewer different cells, and damage looks it.
    fitting = [(at, cells) for at, cells in titles if 0 <= width - len(cells) <= (width > 2)]
    header = max(
        fitting,
        key=lambda title: (len({cell for cell in title[1] if not _DAMAGE.fullmatch(cell.strip('" '))}), title[0]),
        default=None,
    )
    names = None if header is None else [" ".join(cell.strip(" '\"").lower().split()) for cell in header[1]]
    names = names and names + [""] * (width - len(names))
    # Damaged rows before the first whole one still take their places.
    first_row = header[0] + 1 if header else titles[-1][0] + 1 if titles else 0
    return _Layout(delimiter, first_row, width, names, [cells for _, cells in data])


def _choose_columns(layout: _Layout, name: str, wanted: Sequence[str]) -> tuple[int | None, list[int]]:
    """The sequence column, if any, and the measurements."""
    columns = [[_number(row[at]) for row in layout.rows] for at in range(layout.width)]
    numeric = [at for at, column in enumerate(columns) if 2 * column.count(None) <= len(column)]
    names = layout.names or [""] * layout.width

    def counts_up(at: int) -> bool:
        steps = np.diff([value for value in columns[at] if value is not None and math.isfinite(value)])
        return len(numeric) > 1 and len(steps) >= 8 and bool(np.mean(steps > 0) > 0.95)

    sequences = [at for at in numeric if _SEQUENCE.fullmatch(names[at]) and len(numeric) > 1]
    counters = [at for at in numeric[:2] if not names[at] and counts_up(at)]  # a row number, or a time
    whole = [at for at in counters if all(value is None or value % 1 == 0 for value in columns[at])]
    sequence = min(sequences, key=lambda at: "seq" not in names[at]) if sequences else next(iter(whole), None)
    measured = [at for at in numeric if at not in (*sequences, *counters) and not _OTHER.fullmatch(names[at])]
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


def read_plain(lines: Sequence[str], name: str, wanted: Sequence[str] = ()) -> Capture:
    layout = _find_layout(lines, name)
    sequence, measured = _choose_columns(layout, name, wanted)
    if not measured:
        raise InputError(f"{name} has no column of measurements")
    needed = measured if sequence is None else [*measured, sequence]
    numbers, places, skipped = array("d"), array("q"), []
    place = fragment = 0
    for number, line in enumerate(lines[layout.first_row :], layout.first_row + 1):
        cells = _split(line, layout.delimiter)
        try:
            if len(cells) != layout.width:
                raise ValueError
            row = [float(cells[at]) for at in needed]
        except ValueError:
            if not line.strip(" ,;\t") or _LOG_LINE.match(line) or (layout.width > 1 and not _is_data(cells)):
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
            row = [math.nan if (value := _number(cells[at])) is None else value for at in needed]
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
    positions = np.frombuffer(places, np.int64) if sequence is None else table[:, -1].astype(np.int64)
    return Capture(name, "table", values, positions, sequence is not None, names, skipped)


def _refuse_mixed_decimals(layout: _Layout, measured: Sequence[int], name: str) -> None:
    cells = [row[at] for row in layout.rows for at in measured]
    if (comma := next((cell for cell in cells if "," in cell), None)) and (
        point := next((c for c in cells if "." in c), None)
    ):
        raise InputError(f"{name} has both '{comma}' and '{point}': save it without thousands separators")
