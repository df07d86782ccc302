"""The CSI logs of esp-csi and ESP32-CSI-Tool. Their columns differ between chips, and the length field can be wrong."""

import re
import sys
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ....codegen.formats.errors import InputError
from ...coding.progress import progress_bar
from .capture import Values
from .cells import converted, split_cells, to_number
from .names import Meaning, meaning_of
from .options import Reading
from .sheet import Field, Sheet, code_of, given, subcarriers

MARKER = re.compile(r"CSI_DATA\b", re.IGNORECASE)
_ROW_START = re.compile(r"CSI_DATA\"?\s*[,;\t]", re.IGNORECASE)
_LIST_END = re.compile(r"\d(?:[ ,;\t]+-?\d+){8} ?\]")
_MAC = re.compile(r"(?:[0-9a-f]{2}:){5}[0-9a-f]{2}", re.IGNORECASE)
_SEQUENCE = re.compile(r"[\s\"]*(\d{1,15})(?:\.0*)?[\s\"]*[,;\t]")
_TRAINING_FIELD = 128  # bytes of the legacy long training field, which every packet has and which comes first
# The lengths of the first chips' lists. The odd ones are those of STBC packets beside a secondary channel.
_CLASSIC_LENGTHS = (128, 256, 376, 380, 384, 512, 612)
_PACKED_LENGTH = 106  # the C5's and C61's legacy field: 26 points of two 12-bit words, and a word of padding
_LONGEST_LIST = 1024
_HEADER_LINES = 2000  # the header comes after the boot log
_CLASSIC = (
    "rssi rate sig_mode mcs bandwidth smoothing not_sounding aggregation stbc fec_coding sgi noise_floor ampdu_cnt "
    "channel secondary_channel local_timestamp ant sig_len rx_state"
)
_WIFI_6 = "rssi rate noise_floor fft_gain agc_gain channel local_timestamp sig_len rx_state len first_word"
# The fields between the address and the list, by their count: the C5 and C6, esp-csi's others, and ESP32-CSI-Tool.
_HEADERS = {
    len(names.split()): names.split()
    for names in (_WIFI_6, f"{_CLASSIC} len first_word", f"{_CLASSIC} real_time_set real_timestamp len")
}
_SETTINGS = ("rate", "sig_mode", "mcs", "bandwidth", "stbc", "channel", "secondary_channel", "ant")


def _data_of(record: str) -> "array[int] | None":
    start, end = record.find("["), record.find("]")
    try:
        return (
            array("h", map(int, re.split(r"[\s,;\"]+", record[start + 1 : end].strip()))) if 0 <= start < end else None
        )
    except (ValueError, OverflowError):
        return None


def _in_printed_order(lines: Sequence[str]) -> Sequence[str]:
    """Undoes a spreadsheet's reordering of the columns, which only a header can show."""
    for at, line in enumerate(lines[:50]):
        delimiter = max(",;\t", key=line.count)
        names = [cell.strip(' "') for cell in line.lower().split(delimiter)]
        if {"type", "mac"} <= set(names) and (data := {"data", "csi_data"} & set(names)):
            start = ["type", *sorted({"id", "seq"} & set(names) or {"role"} & set(names)), "mac"]
            if names[: len(start)] == start and names[-1] in data:
                break
            wanted = [*start, *(name for name in names if name not in (*start, *data)), min(data)]
            rows = (split_cells(line, delimiter) for line in lines[at:])
            places = [names.index(name) for name in wanted]
            return [*lines[:at], *(";".join(row[i] for i in places if i < len(row)) for row in rows)]
    return lines


def _records(lines: Sequence[str]) -> Iterator[tuple[int, str, bool]]:
    """Each row's line, its text after the marker, and whether it has the line to itself."""
    unfinished = False
    for number, line in enumerate(lines, 1):
        pieces = _ROW_START.split(line)
        records = [record for record in pieces[1:] if record.strip(" ,;\t")]
        yield from ((number, record, len(pieces) == 2) for record in records)
        if records:
            unfinished = "]" not in records[-1]
        elif _LIST_END.search(line[-200:]):
            if not unfinished:  # a row whose start was lost still takes its place
                yield number, "", True
            unfinished = False


def _packet_fields(text: str) -> list[str]:
    """The cells between the address and the list."""
    start = found.end() if (found := _MAC.search(text, 0, 80)) else 0
    between = text[start : text.find("[")]
    delimiter = next((mark for mark in ";\t" if mark in between), ",")
    return [cell.strip(' "') for cell in split_cells(between.strip('"'), delimiter)[1:-1]]


def _field_names(lines: Sequence[str], count: int) -> list[str]:
    """From the log's own header if it fits the rows, else from the firmware that prints this many."""
    for line in lines[:_HEADER_LINES]:
        names = [cell.strip(' "').replace(" ", "_") for cell in re.split(r"[,;\t]", line.lower().rstrip(",;\t"))]
        if "mac" in names and len(after := names[names.index("mac") + 1 : -1]) == count:
            return after
    return _HEADERS.get(count, [])


def _public_fields(names: list[str], cells: list[str]) -> list[Field]:
    fields = []
    for at, name in enumerate(names):
        values = converted(cells[at :: len(names)], to_number)
        if name == "local_timestamp":
            fields.append(given(name, values, Meaning.TIME, 1e-6))
        elif name in _SETTINGS or meaning_of(name) in (Meaning.CONTEXT, Meaning.STRENGTH):
            fields.append(given(name, values, Meaning.STRENGTH if name == "rssi" else Meaning.CONTEXT))
        else:
            fields.append(given(name, values, Meaning.OTHER))
    return fields


def _points(numbers: "array[int]", length: int) -> Values:
    """The complex values of lists of this length."""
    parts = np.frombuffer(numbers, np.int16).reshape(-1, length)
    # Packed, each part has its low byte and then a byte with only four more bits. Signed 8-bit parts would be negative.
    high = parts[:, 5:-2:2]
    if length == _PACKED_LENGTH and len(parts) and np.mean((high >= 0) & (high < 16)) > 0.99:
        words = (parts[:, 0:-2:2] & 0xFF) | (parts[:, 1:-2:2] & 0xF) << 8
        parts = (words ^ 0x800) - 0x800
    values = (parts[:, 1::2] + 1j * parts[:, 0::2].astype(np.float32)).astype(np.complex64)  # imaginary part first
    values[:, :2] = 0  # a hardware fault spoils the first four bytes
    return values


def _sender(addresses: list[str], name: str, reading: Reading) -> str:
    heard = [address for address, _ in Counter(addresses).most_common() if address]
    wanted = [address for sender in reading.senders for address in heard if code_of(address) == code_of(sender)]
    if reading.senders and not wanted:
        raise InputError(f"{name} has no packet from {', '.join(reading.senders)}; it has {', '.join(heard[:6])}")
    return next(iter(wanted or heard), "")


def read_esp32(lines: Sequence[str], name: str, reading: Reading) -> Sheet:
    """One sender's packets. The first chips give the legacy field alone, and the C5 and C6 their whole band."""
    lines = _in_printed_order(lines)
    records = list(_records(lines))
    addresses = [found[0].lower() if (found := _MAC.search(record, 0, 80)) else "" for _, record, _ in records]
    sender = _sender(addresses, name, reading)
    typical = [record for (_, record, _), address in zip(records, addresses, strict=True) if address == sender][:500]
    lengths = Counter(len(data) for record in typical if (data := _data_of(record)) and not len(data) % 2)
    if not lengths:
        raise InputError(f"{name} has no whole CSI_DATA row with a list of numbers")
    usual = lengths.most_common(1)[0][0]
    names = _field_names(lines, Counter(len(_packet_fields(record)) for record in typical).most_common(1)[0][0])
    classic = usual in _CLASSIC_LENGTHS and ("sig_mode" in names or "agc_gain" not in names)
    kept = _TRAINING_FIELD if classic else min(usual, _LONGEST_LIST)
    numbered = 2 * sum(bool(_SEQUENCE.match(record)) for record in typical) > len(typical)
    if not numbered and 2 * sum(record.lstrip('" ')[:1].isdigit() for record in typical) > len(typical):
        raise InputError(f"{name}: the sequence numbers after CSI_DATA are not plain whole numbers")
    numbers, sequences, places, kept_lines = array("h"), array("q"), array("q"), array("q")
    skipped, cells, place = [], list[str](), 0
    with progress_bar(len(records), "reading", "rows", reading.progress) as bar:
        for (number, record, alone), address in zip(records, addresses, strict=True):
            bar.update()
            if address and address != sender:
                skipped.append((number, f"from another sender than {sender}"))
                continue
            data, sequence, fields = _data_of(record), _SEQUENCE.match(record), _packet_fields(record)
            if not alone:
                skipped.append((number, "two rows ran together"))
            elif data is None or (numbered and not sequence) or (names and len(fields) != len(names)):
                skipped.append((number, "the row is cut short or garbled"))
            elif len(data) != usual and not (classic and len(data) in _CLASSIC_LENGTHS):
                skipped.append((number, f"{len(data)} values, not {usual}"))
            else:
                numbers.extend(data[:kept])
                sequences.append(int(sequence[1]) if sequence else 0)
                places.append(place)
                kept_lines.append(number)
                cells += map(sys.intern, fields)
            place += 1
    columns = [
        *([given("seq", np.frombuffer(sequences, np.int64), Meaning.SEQUENCE)] if numbered else []),
        *_public_fields(names, cells),
        *subcarriers(_points(numbers, kept)),
    ]
    return Sheet(
        name, "ESP32 CSI", columns, np.frombuffer(places, np.int64), np.frombuffer(kept_lines, np.int64), skipped
    )
