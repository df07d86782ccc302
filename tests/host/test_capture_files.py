"""Reading and pairing captures, as people really save them."""

from pathlib import Path

import numpy as np
import pytest
from support import fadekey_json, real_capture, refused, save_column

from fadekey.codegen.formats.errors import InputError
from fadekey.host.captures.pairs.pairing import pair_captures, read_pair
from fadekey.host.captures.readers.files import parse_capture, read_capture

GENERATOR = np.random.default_rng(0)
VALUES = GENERATOR.normal(0, 3, (30, 4)).round(3)
TABLE = "seq,re1,im1,re2,im2\n" + "".join(f"{i}," + ",".join(map(str, row)) + "\n" for i, row in enumerate(VALUES))
COLUMN = "sample\n" + "".join(f"{value}\n" for value in VALUES[:, 0])
CSI = GENERATOR.integers(1, 40, (12, 128))


def esp32_row(number, values, layout="esp-csi"):
    if layout == "tool":
        return f"CSI_DATA,AP,02:00:00:00:00:01,-73,11,1,80.36,384,[{' '.join(map(str, values))} ]"
    return f'CSI_DATA,{number},02:00:00:00:00:01,-30,11,{len(values)},1,"[{",".join(map(str, values))}]"'


def esp32(rows=CSI, layout="esp-csi"):
    return "".join(esp32_row(number, values, layout) + "\n" for number, values in enumerate(rows))


def parse(text):
    return parse_capture(text if isinstance(text, bytes) else text.encode(), "capture")


def between_rows(text, extra):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:5], extra, *lines[5:]])


SAVED_AS = {
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "letter case": str.swapcase,
    "blank rows": lambda text: "\n" + between_rows(text, "\n \n") + "\n\n",
    "a title in a code page": lambda text: ("Büro, zweiter Stock\n\n" + text).encode("cp1252"),
    "log lines": lambda text: between_rows(text, "\x1b[0;32mI (312) wifi: state 3, 0\x1b[0m\n"),
    "a repeated header": lambda text: between_rows(text, text.splitlines()[0] * ("CSI" not in text) + "\n"),
}


@pytest.mark.parametrize(
    "clean", [TABLE, COLUMN, esp32(), esp32(layout="tool")], ids=["table", "column", "esp-csi", "tool"]
)
@pytest.mark.parametrize("form", SAVED_AS)
def test_other_ways_of_saving_give_the_clean_result(clean, form):
    expected, found = parse(clean), parse(SAVED_AS[form](clean))
    assert np.array_equal(found.values, expected.values) and np.array_equal(found.positions, expected.positions)
    assert not found.skipped


def test_columns_are_understood():
    assert np.array_equal(parse(TABLE.replace("\n", "\n-,V,V,V,V\n", 1)).values, parse(TABLE).values)  # a row of units
    assert np.allclose(parse(TABLE).values, VALUES[:, 0::2] + 1j * VALUES[:, 1::2])
    fields = parse(
        "time,mac,RSSI (dBm),id,rate\n" + "".join(f"{i / 10},ab:cd,{-50 - i % 3},{2 * i},11\n" for i in range(20))
    )
    assert fields.values[:3].tolist() == [[-50], [-51], [-52]] and fields.positions[:3].tolist() == [0, 2, 4]
    bare = parse("".join(f"{i + 7} {-50 - i % 3}\n" for i in range(20)))
    assert bare.numbered and bare.values.shape == (20, 1)


@pytest.mark.parametrize("text", [TABLE, esp32(), esp32(layout="tool")], ids=["table", "esp-csi", "tool"])
@pytest.mark.parametrize("numbered", [True, False])
def test_cut_and_joined_rows_are_skipped_by_line_and_shift_nothing(text, numbered):
    lines = text.splitlines()
    if not numbered and "seq" in text:
        lines = [line.split(",", 1)[1] for line in lines]
    whole = parse("\n".join(lines))
    lines[3], lines[6:8] = lines[3][: len(lines[3]) // 2], [lines[6] + lines[7]]
    damaged = parse("\n".join(lines))
    pair = pair_captures(damaged, whole)
    assert {line for line, _ in damaged.skipped} == {4, 7}
    assert len(pair.alice) == len(whole.values) - 3
    assert np.array_equal(pair.alice[:, pair.used], pair.bob[:, pair.used])


def test_esp32_writes_the_imaginary_part_first_and_spoils_four_bytes():
    changed = CSI.copy()
    changed[:, :4], changed[0, 4:6] = -99, (3, 4)
    assert parse(esp32(changed)).values[0, 2] == 4 + 3j
    assert np.array_equal(parse(esp32(changed)).values[1:], parse(esp32()).values[1:])


def test_null_subcarriers_in_other_places_are_matched_or_named():
    rising = CSI.reshape(12, 64, 2).copy()
    rising[:, :6] = rising[:, 59:] = rising[:, 32] = 0
    ours, theirs = (parse(esp32(layout.reshape(12, 128))) for layout in (rising, np.roll(rising, 32, axis=1)))
    pair = pair_captures(ours, theirs)
    assert len(pair.used) == 51 and np.array_equal(pair.alice[:, pair.used], pair.bob[:, pair.used])
    rising[:, :20] = 0
    with pytest.raises(InputError, match="null subcarriers"):
        pair_captures(ours, parse(esp32(rising.reshape(12, 128))))


@pytest.mark.parametrize(("period", "first"), [(2**30, 0), (256, 200), (4096, 4094)])
def test_rows_pair_by_sequence_number_across_losses_and_wraps(period, first):
    values = GENERATOR.normal(size=900)
    kept = [np.flatnonzero(GENERATOR.random(900) > 0.1)[late:] for late in (0, 5)]
    pair = pair_captures(
        *(parse("id,rssi\n" + "".join(f"{(i + first) % period},{values[i]}\n" for i in rows)) for rows in kept)
    )
    assert pair.alice[:, 0].tolist() == pair.bob[:, 0].tolist() == values[np.intersect1d(*kept)].tolist()


def test_both_sides_in_one_file():
    Path("both.csv").write_text("seq,A 1,A 2,B 1,B 2\n" + TABLE.split("\n", 1)[1])
    pair = read_pair("both.csv", "both.csv", ["a *"], ["B 1", "b 2"])
    assert np.array_equal(np.hstack([pair.alice, pair.bob]), VALUES)
    assert "--alice-columns" in refused("emulate", "--alice", "both.csv", "--bob", "both.csv")
    assert "no column" in refused("trace", "both.csv", "--alice-columns", "c", "--bob-columns", "b 1")


def test_numpy_files():
    np.save("complex", VALUES * 1j)
    np.save("objects", np.array([{}, 1]), allow_pickle=True)
    assert np.allclose(read_capture("complex.npy").values, VALUES * 1j)
    Path("cut.npy").write_bytes(Path("complex.npy").read_bytes()[:200])
    assert all("NumPy array" in refused("trace", name) for name in ("objects.npy", "cut.npy"))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda lines: [*lines[:9], "hello", *lines[9:]], "line 10"),
        (lambda lines: [*lines[:9], "NaN", *lines[10:]], "line 10"),
        (lambda lines: [*lines[:9], "1e999", *lines[10:]], "line 10"),
        (lambda lines: [lines[0], "n/a", *lines[2:]], "line 2"),
        (lambda lines: [lines[0], "#DIV/0!", *lines[2:]], "line 2"),
        (lambda lines: lines[:20], "too few rows"),
        (lambda lines: lines[:1], "no rows"),
        (lambda lines: [], "no rows"),
    ],
)
def test_bad_sample_files_get_one_line(spoil, cause):
    good = save_column(Path("good.csv"), GENERATOR.normal(size=300), "sample")
    Path("bad.csv").write_text("\n".join(spoil(good.read_text().splitlines())))
    assert cause in refused("emulate", "--snr-db", 10, "--alice", "bad.csv", "--bob", good)


def test_a_file_past_the_limit_is_refused_unread():
    with open("huge.csv", "wb") as file:
        file.truncate(2**31 + 1)
    assert "too large" in refused("trace", "huge.csv")


def test_every_real_capture_loads():
    for path in real_capture("").glob("*/*.csv"):
        shown = fadekey_json("trace", path)
        assert shown["rows"] + shown["skipped_rows"] >= len(path.read_text().splitlines()) - 1, path
        assert shown["skipped_rows"] == ("pitraffic" in path.name), path


@pytest.mark.parametrize("spelling", ["({})", "{}-", "\u2212{}"])
def test_negative_numbers_as_spreadsheets_write_them(spelling):
    text = "seq,rssi\n" + "".join(f"{i},{spelling.format(50 + i % 3)}\n" for i in range(20))
    assert parse(text).values[:3].tolist() == [[-50], [-51], [-52]]


@pytest.mark.parametrize(("delimiter", "mark"), [(",", ","), (";", "."), ("\t", ",")])
def test_thousands_separators_are_told_from_decimal_marks_by_their_neighbours(delimiter, mark):
    def saved(*columns):
        rows = [
            ("seq", "amplitude"),
            *([f'"{cell}"'.replace(",", mark) for cell in row] for row in zip(*columns, strict=True)),
        ]
        return parse("".join(delimiter.join(row) + "\n" for row in rows))

    numbers, sizes = range(985, 1015), np.random.default_rng(0).integers(900, 1100, 30).tolist()
    grouped = saved(*([f"{value:,}" for value in column] for column in (numbers, sizes)))
    assert np.diff(grouped.positions).tolist() == [1] * 29 and grouped.values[:, 0].tolist() == sizes
    assert saved(range(30), ["12", "11,875", "12,125"] * 10).values[:3, 0].tolist() == [12, 11.875, 12.125]


@pytest.mark.parametrize(("start", "unit"), [(46380.5, 86400), (740340.5, 86400), (46380.5, 1)])
def test_dates_that_count_days(start, unit):
    text = "time,rssi\n" + "".join(f"{start + 0.1 * i / unit:.9f},{-50 - i % 3}\n" for i in range(20))
    assert np.diff(parse(text).times) == pytest.approx(0.1, rel=0.01)


def test_a_counter_is_no_measurement_and_a_constant_id_no_counter():
    with pytest.raises(InputError, match="no column of measurements"):
        parse("seq,rssi\n" + "".join(f"{i},\n" for i in range(20)))
    capture = parse("id,rssi\n" + "".join(f"7,{-50 - i % 3}\n" for i in range(20)))
    assert not capture.numbered and capture.values.shape == (20, 1)


def test_an_esp32_log_with_its_columns_in_another_order():
    rows = (f'"[{",".join(map(str, row))}]",11,02:00:00:00:00:01,{2 * i},CSI_DATA\n' for i, row in enumerate(CSI))
    capture = parse("data,rate,mac,id,type\n" + "".join(rows))
    assert np.array_equal(capture.values, parse(esp32()).values) and capture.positions[:3].tolist() == [0, 2, 4]


def test_an_esp32_row_that_lost_its_start_or_was_broken_takes_one_place():
    lines = esp32(layout="tool").splitlines()
    lines[2], lines[6] = lines[2][70:], lines[6][:150] + "\nI (312) wifi: busy\n" + lines[6][150:]
    capture = parse("\n".join(lines))
    assert [line for line, _ in capture.skipped] == [3, 7]
    assert capture.positions.tolist() == [row for row in range(12) if row not in (2, 6)]


def test_null_subcarriers_that_are_never_a_number_spoil_no_row():
    values = GENERATOR.normal(size=(30, 10))
    values[:, 4], values[7, 2] = -np.inf, np.nan
    np.save("levels", values)
    for capture in read_capture("levels.npy"), read_capture(save_column("levels.csv", values, "sub")):
        assert len(capture.values) == 29 and len(pair_captures(capture, capture).used) == 9


def test_a_source_that_the_front_end_finds_stuck_is_reported_without_a_warning():
    np.save("stuck", np.full(3000, -50.0))
    assert (
        "stuck" in fadekey_json("trace", "stuck.npy", str(save_column("stuck.csv", np.full(3000, -50.0))))["advice"][0]
    )
