"""Lines that name their own values, such as "Node A: -59", "seq=4 rssi=-59 ch=37" or a JSON object."""

from collections.abc import Callable, Sequence

import numpy as np

from .cells import converted, to_number, to_seconds
from .names import Meaning, meaning_of, sides_of, words_of
from .sheet import Field, Sheet, text_field
from .survey import Group, Shape, parse_line

_LIST_LENGTH = 4  # a word before this many numbers names them all, or is only a tag


def _name_of(words: tuple[str, ...]) -> str:
    """The last words, as far back as it takes to mean something. Those before are a logger's prefix."""
    tails = [" ".join(words[-count:]) for count in (2, 3, 1)]
    vague = (Meaning.UNKNOWN, Meaning.LEVEL)
    last = meaning_of(words[-1]) if words else Meaning.UNKNOWN
    if last not in (*vague, Meaning.SEQUENCE, Meaning.TIME, Meaning.CONTEXT):
        return words[-1]
    if last is Meaning.CONTEXT and meaning_of(tails[0]) is not last:
        return words[-1]
    return tails[0]


def _fields(shape: Shape, rows: list[list[str]]) -> list[Field]:
    fields, listed = [], ""
    for at, ((words, kind), cells) in enumerate(zip(shape, zip(*rows, strict=True), strict=True)):
        name = _name_of(words)
        if words:
            starts_list = [after for after, _ in shape[at + 1 : at + _LIST_LENGTH]] == [()] * (_LIST_LENGTH - 1)
            listed = name if starts_list or meaning_of(name) is Meaning.UNKNOWN else ""
        label = name or str(at + 1)
        if listed and (not words or (shape[at + 1 : at + 2] and not shape[at + 1][0])):
            label, name = str(at + 1), ""
        if kind == "number":
            fields.append(Field(label, converted(cells, to_number), name))
        elif kind == "time":
            fields.append(Field(label, converted(cells, to_seconds), name, Meaning.TIME, unit=1.0))
        else:
            fields.append(text_field(label, cells, name, Meaning.SENDER if kind == "address" else None))
    return fields


def _one_word_apart(first: Shape, second: Shape) -> tuple[int, int] | None:
    """Where two shapes differ, if only in a word such as the A of "Node A"."""
    if [(len(words), kind) for words, kind in first] != [(len(words), kind) for words, kind in second]:
        return None
    places = [
        (value, at)
        for value, ((ours, _), (theirs, _)) in enumerate(zip(first, second, strict=True))
        for at in range(len(ours))
        if ours[at] != theirs[at]
    ]
    if len(places) != 1:
        return None
    ((value, at),) = places
    words = [shape[value][0][at] for shape in (first, second)]
    unknown = all(meaning_of(word) is Meaning.UNKNOWN for word in words)
    return places[0] if unknown or sides_of(words) or words_of(words[0]) == words_of(words[1]) else None


def _is_damaged(shape: Shape, main: Shape) -> bool:
    """Whether a line is a row cut short, or run together with the next. Any line may start with the log's time."""
    common = min(len(shape), len(main))
    return shape[:common] == main[:common] and any(
        words and meaning_of(words[-1]) is not Meaning.TIME for words, _ in shape[:common]
    )


def _carried(field: Field, own_lines: list[int], row_lines: list[int]) -> Field:
    """A value that has a line to itself, for each row: the latest, or the next if each follows its row."""
    follows = len(own_lines) == len(row_lines) and own_lines[0] > row_lines[0]
    field.values = field.values[np.maximum(np.searchsorted(own_lines, row_lines) - (not follows), 0)]
    return field


def read_labelled(lines: Sequence[str], groups: list[Group], name: str, advance: Callable[[int], object]) -> Sheet:
    """Reads the lines of the first group, and of those that differ from it in one label."""
    main = groups[0].shape
    apart = {group.shape: _one_word_apart(main, group.shape) for group in groups[1:]}
    varied = next((place for place in apart.values() if place), None)
    shapes = {main, *(shape for shape, place in apart.items() if place and place == varied)}
    rows, numbers, labels, places = [], [], [], list[int]()
    skipped: list[tuple[int, str]] = []
    settings: dict[Shape, tuple[list[list[str]], list[int]]] = {}
    for number, line in enumerate(lines, 1):
        shape, values = parse_line(line)
        if shape in shapes:
            rows.append(values)
            numbers.append(number)
            places.append(len(places) + len(skipped))
            labels.append(shape[varied[0]][0][varied[1]] if varied else "")
        elif _is_damaged(shape, main):
            skipped.append((number, "the row is cut short or garbled"))
        elif len(shape) <= 3 and any(meaning_of(_name_of(words)) is Meaning.CONTEXT for words, _ in shape):
            found = settings.setdefault(shape, ([], []))
            found[0].append(values)
            found[1].append(number)
        if not number % 4096:
            advance(4096)
    fields = _fields(main, rows)
    if varied:
        words = main[varied[0]][0]
        title = " ".join([*words[varied[1] - 1 : varied[1]], *words_of(labels[0])])
        known = Meaning.CONTEXT if meaning_of(title) is Meaning.CONTEXT else Meaning.SENDER
        own = _name_of(words[: varied[1]] + words[varied[1] + 1 :])
        fields[varied[0]].name = fields[varied[0]].label = own if meaning_of(own) is Meaning.STRENGTH else "value"
        fields.append(text_field("label", labels, known=known))
    for shape, (values_of, own_lines) in settings.items():
        changing = (f for f in _fields(shape, values_of) if f.meaning is Meaning.CONTEXT and len(own_lines) > 1)
        fields += [_carried(field, own_lines, numbers) for field in changing]
    return Sheet(name, "labelled lines", fields, np.array(places), np.array(numbers), skipped)
