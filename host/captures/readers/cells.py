"""The cells of a text file: numbers, times of day, addresses and words, in the ways that people write them."""

import csv
import datetime
import functools
import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

ADDRESS = re.compile(r"(?:[0-9a-f]{2}[:-]){5}[0-9a-f]{2}", re.IGNORECASE)
UNIT = r"dbm?|[kmg]?hz|[mk]b(?:ps|/s)|[mμun]?s"
_WITH_UNIT = re.compile(rf"([-+]?[\d.]+) ?(?:{UNIT})", re.IGNORECASE)
# A spreadsheet's thousands separators. With only one of them, it could as well be a decimal mark.
_GROUPED = re.compile(r"(?P<whole>\d{1,3}([,. ])\d{3}(?:\2\d{3})+)(?:(?!\2)[,.](?P<fraction>\d+))?")
_ONE_GROUP = re.compile(r"\W*[1-9]\d{0,2}[,.]\d{3}\W*")
_CLOCK = re.compile(r"(?<![\d:])(\d{1,2}):(\d\d):(\d\d)(?:[.,:](\d+)(?:,(\d{3}))?)?(?![\d:]) ?([ap]m)?", re.IGNORECASE)
_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)")
_OTHER_DATE = re.compile(r"\d\d?([-/.])\d\d?\1\d{2,4}( \d\d?:\d\d)?")
_DAY = 86400
_EPOCH = datetime.date(1970, 1, 1)


def split_cells(line: str, delimiter: str) -> list[str]:
    """A space stands for any run of white space."""
    if delimiter == " ":
        return line.split()
    return (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )


def to_number(cell: str) -> float | None:
    """NaN counts as a number here, so that it is reported as damage rather than taken for a title."""
    text = cell.strip(" '\"").replace(",", ".").replace("\u2212", "-")
    if text[:1] + text[-1:] == "()" or text.endswith("-"):  # how spreadsheets can write a negative number
        text = "-" + (text[1:-1] if text[0] == "(" else text[:-1])
    try:
        return float(text)
    except ValueError:
        if found := _GROUPED.fullmatch(cell.strip(" '\"")):
            return float(re.sub(r"\D", "", found["whole"]) + "." + (found["fraction"] or "0"))
        if re.fullmatch(r"0x[0-9a-f]{1,12}", text, re.IGNORECASE):
            return float(int(text, 16))
        return to_number(found[1]) if (found := _WITH_UNIT.fullmatch(text)) else None


def to_complex(cell: str) -> complex | None:
    """As Python or MATLAB writes one."""
    text = cell.strip(" '\"()").replace(" ", "").replace("+-", "-").lower()
    try:
        return complex(text[:-1] + "j") if text[-1:] in ("i", "j") and text[-2:-1].isdigit() else None
    except ValueError:
        return None


def to_chains(cell: str) -> list[float] | None:
    """tshark's list of signals in one field: that of the whole receiver, then each chain's."""
    text = cell.strip(" '\"")
    return [float(part) for part in text.split(",")] if re.fullmatch(r"-\d{1,3}(,-\d{1,3})+", text) else None


def to_list(cell: str) -> list[float] | None:
    """Numbers in brackets, with commas or spaces between."""
    text = cell.strip(" '\"")
    try:
        return [float(part) for part in text[1:-1].replace(",", " ").split()] if text[:1] + text[-1:] == "[]" else None
    except ValueError:
        return None


@functools.lru_cache(maxsize=64)
def _midnight(year: str, month: str, day: str) -> float:
    try:
        return float((datetime.date(int(year), int(month), int(day)) - _EPOCH).days * _DAY)
    except ValueError:
        return 0.0


def to_seconds(cell: str) -> float | None:
    """A time of day, with its date if that starts with the year. Other dates can be read two ways, and are left."""
    date = _DATE.search(cell)
    start = _midnight(*date.groups()) if date else 0.0
    if not (clock := _CLOCK.search(cell)):
        return start if date or _OTHER_DATE.fullmatch(cell.strip(" '\"")) else None
    hours, minutes, seconds, fraction, finer, half = clock.groups("")
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    return start + 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction}{finer}0")


def is_value(cell: str) -> bool:
    """Whether a cell holds something that a logger measured or counted, rather than a word."""
    if to_number(cell) is not None or to_list(cell) or ADDRESS.fullmatch(cell.strip(" '\"")):
        return True
    return to_complex(cell) is not None or to_chains(cell) is not None or (len(cell) < 48 and is_time(cell))


def is_time(cell: str) -> bool:
    """Whether a cell is a date or a time, with at most the names of a day, a month and a zone beside it."""
    rest = _CLOCK.sub("", _DATE.sub("", cell))
    return to_seconds(cell) is not None and len(re.findall(r"[^\W\d]{2,}", rest)) <= 3 and not re.search(r"=|,\S", rest)


def is_data(cells: Sequence[str]) -> bool:
    """Whether a line is a row of a table, rather than its header or a remark."""
    values = sum(map(is_value, cells))
    return values > 0 and 2 * values >= sum(bool(cell.strip()) for cell in cells) - 1


def converted(cells: Sequence[str], convert: Callable[[str], float | complex | None]) -> NDArray[np.float64]:
    """A column of values, with NaN where a cell has none."""
    if convert is to_number:
        try:
            return np.array(cells, np.float64)
        except ValueError:
            pass
    values = {cell: math.nan if (value := convert(cell)) is None else value for cell in set(cells)}
    return np.array([values[cell] for cell in cells])


def may_be_grouped(cells: Sequence[str], values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The cells such as 1,234, which were read with a decimal mark and may have had a thousands separator."""
    thousandths = 1000 * values[np.abs(values) < 1000]
    if (np.abs(thousandths - np.round(thousandths)) > 1e-6).any() or not re.search("[,.]", "".join(cells)):
        return np.zeros(len(cells), np.bool_)
    return np.array([bool(_ONE_GROUP.fullmatch(cell)) for cell in cells])


def with_groups_settled(values: NDArray[np.float64], doubtful: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Takes those cells for thousands if all the others are whole and their neighbours say so, as 999 does of 1,000."""
    plain = np.isfinite(values) & ~doubtful
    if not (doubtful.any() and plain.any()) or (values[plain] != np.round(values[plain])).any():
        return values
    sizes, votes = np.abs(values), []
    for ours, theirs in (slice(1, None), slice(-1)), (slice(-1), slice(1, None)):
        beside = doubtful[ours] & plain[theirs]
        votes += (sizes[theirs][beside] > math.sqrt(1000) * sizes[ours][beside]).tolist()  # halfway, as a ratio
    return np.where(doubtful, np.round(1000 * values), values) if 2 * sum(votes) > len(votes) else values
