"""Tells the lines that hold the measurements from the console chatter among them."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .cells import ADDRESS, UNIT
from .names import Meaning, meaning_of
from .patterns import counts_up, in_dbm

_TOKEN = re.compile(
    rf"(?P<address>{ADDRESS.pattern})"
    r"|(?P<time>(?:\d{4}[-/]\d\d[-/]\d\d[ T])?\d\d?:\d\d:\d\d(?:\.\d+(?:,\d{3}(?=\]))?)?Z?)"
    r"|(?:(?<==)|(?<=\":)|(?<=\": ))\"?(?P<text>[^\W\d]\w*)"
    rf"|(?P<number>0x[0-9a-f]{{1,12}}|[-+\u2212]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?: ?(?P<unit>{UNIT})\b(?![:=]))?"
    r"|(?P<word>[^\W\d]\w*)",
    re.IGNORECASE,
)
# ESP-IDF starts each line with a letter for its level, and the milliseconds since the start.
_ESP_LOG = re.compile(r"[IWEDV] \((\d+)\)")
_SAMPLED_CHARACTERS = 200_000
_SAMPLED_LINES = 1500

Shape = tuple[tuple[tuple[str, ...], str], ...]  # for each value of a line, the words before it and its kind


def parse_line(line: str) -> tuple[Shape, list[str]]:
    """A line's shape, which its like share, and its values."""
    if found := _ESP_LOG.match(line):
        line = f"log_time_ms {found[1]} {line[found.end() :]}"
    shape, values = [], []
    words: list[str] = []
    for token in _TOKEN.finditer(line):
        kind = "number" if token["number"] else str(token.lastgroup)
        if kind == "word":
            words.append(token[kind])
        else:
            shape.append(((*words, token["unit"]) if token["unit"] and words else tuple(words), kind))
            values.append(token[kind])
            words = []
    return tuple(shape), values


@dataclass
class Group:
    """Sampled lines of one shape."""

    shape: Shape
    lines: list[str]
    values: list[list[str]]

    @property
    def look(self) -> list[tuple[bool, bool]]:
        """For each of the first values: whether it is like a reading in dBm, and whether it counts up."""
        columns = (np.array([_rough_number(cell) for cell in cells]) for cells in zip(*self.values, strict=True))
        return [(in_dbm(column), counts_up(column)) for column in itertools.islice(columns, 8)]

    @property
    def worth(self) -> float:
        """Roughly the bits in its numbers. Counters hold none, and what looks like a radio's reading counts more."""
        total = 0.0
        for (words, kind), cells in zip(self.shape[:64], zip(*self.values, strict=True), strict=False):
            if kind == "number":
                numbers = np.array([_rough_number(cell) for cell in cells])
                named = meaning_of(" ".join(words[-2:]))
                steps = np.diff(numbers)
                counts = (steps >= 0).mean() > 0.9 if len(steps) else True
                weight = 0.05 if counts else math.log2(1 + min(len(set(cells)), 16))
                if named in (Meaning.STRENGTH, Meaning.RESPONSE):
                    weight = 32 * max(weight, 1)
                elif named not in (Meaning.UNKNOWN, Meaning.LEVEL, Meaning.SENDER, Meaning.SEQUENCE):
                    weight /= 8
                elif in_dbm(numbers):
                    weight = 16 * max(weight, 1)
                total += weight
        return total * len(self.lines)


def _rough_number(cell: str) -> float:
    try:
        return min(max(float(cell.replace("\u2212", "-")), -1e30), 1e30)
    except ValueError:
        return 0.0


def sample(lines: Sequence[str]) -> list[str]:
    """Stretches from the start, the middle and the end, since a log can begin with a long boot message."""
    taken, end = [], 0
    for start in 0, len(lines) // 2, max(len(lines) - _SAMPLED_LINES // 3, 0):
        size = 0
        for end in range(max(start, end), len(lines)):  # noqa: B020
            if lines[end].strip(" ,;\t"):
                taken.append(lines[end])
                size += max(len(lines[end]), _SAMPLED_CHARACTERS // _SAMPLED_LINES)
            if size > _SAMPLED_CHARACTERS // 3:
                break
        end += 1
    return taken


def survey(lines: Sequence[str]) -> list[Group]:
    """The kinds of line that hold numbers, the likeliest to be the measurements first."""
    groups: dict[Shape, Group] = {}
    for line in sample(lines):
        shape, values = parse_line(line[:_SAMPLED_CHARACTERS])
        if values and not line.startswith(("#", "//")):
            group = groups.setdefault(shape, Group(shape, [], []))
            group.lines.append(line)
            group.values.append(values)
    # A header or a title can hold numbers too, but it comes once.
    repeated = [group for group in groups.values() if len(set(group.lines)) > 1 or len(group.lines) > 8]
    last_first = list(groups.values())[::-1]
    return sorted(repeated or last_first, key=lambda group: -group.worth)
