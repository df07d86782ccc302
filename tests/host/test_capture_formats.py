"""Each format's reader: arrays, labelled lines, and the devices' own logs."""

import importlib.util
import json
import pickle
from pathlib import Path

import formats
import numpy as np
import pytest
from radios import both_sides, holds, same_groups, spectra
from support import refused

from fadekey.codegen.formats.errors import InputError
from fadekey.host.api import Reading
from fadekey.host.captures.pairs.pairing import read_pair, read_side
from fadekey.host.captures.readers.files import parse_capture

ROWS = 200
SIDES, SIZES = both_sides(ROWS), spectra(ROWS)
RANDOM = np.random.default_rng(0)
HOPS = RANDOM.integers(37, size=ROWS)
WAVES = [sizes * np.exp(2j * np.pi * RANDOM.random(sizes.shape)) for sizes in SIZES]


def written(data, name="capture"):
    Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return name


def parts_of(tones, rows=40, largest=100):
    parts = RANDOM.integers(1, largest, (rows, tones, 2)) * RANDOM.choice([-1, 1], (rows, tones, 2))
    return parts, parts @ [1, 1j]


@pytest.mark.parametrize(
    ("array", "sides"),
    [
        (np.array(SIDES), SIDES),
        (np.array(SIDES).T, SIDES),
        (np.array(SIZES), SIZES),
        (np.stack(SIZES, 1), SIZES),
        (np.stack(SIZES, 2), SIZES),
        (np.array(SIZES)[:, :, None, :], SIZES),
    ],
    ids=["side, probe", "probe, side", "side, probe, tone", "probe, side, tone", "probe, tone, side", "an axis of one"],
)
def test_both_sides_stacked_in_one_array(array, sides):
    assert holds(read_pair(written(formats.saved(np.save, array)), None), sides)


def test_real_and_imaginary_parts_along_an_axis_are_one_side():
    pair = read_pair(written(formats.saved(np.save, np.stack([WAVES[0].real, WAVES[0].imag], -1))), None)
    assert len(pair.captures) == 1 and np.allclose(pair.alice, WAVES[0], atol=1e-4)


def test_an_array_with_a_column_for_each_probe_needs_the_flag():
    path = written(formats.saved(np.save, np.array(SIZES).transpose(0, 2, 1)))
    assert "--transposed" in refused("trace", path)
    assert holds(read_pair(path, None, reading=Reading(transposed=True)), SIZES)


WRITERS = {
    "npz": lambda variables: formats.saved(np.savez_compressed, **variables),
    "mat": formats.matlab,
    "mat 7.3": formats.matlab_73,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_side_in_a_variable_with_contexts_and_times_beside(kind):
    variables = {"csi_bob": WAVES[1], "csi_alice": WAVES[0], "Channel": HOPS, "t_ms": 20.0 * np.arange(ROWS)}
    pair = read_pair(written(WRITERS[kind](variables)), None)
    assert np.allclose(pair.alice, WAVES[0], atol=1e-4) and np.allclose(pair.bob, WAVES[1], atol=1e-4)
    assert np.array_equal(pair.contexts, HOPS) and np.allclose(np.diff(pair.times), 0.02)


def test_variables_are_listed_when_it_is_unclear_and_can_be_picked():
    path = written(WRITERS["npz"]({"run1": SIDES[0], "run2": SIDES[1][1:], "run3": SIZES[0], "rate": 50}))
    assert all(word in refused("trace", path) for word in ("run1 (200)", "run3 (200x16)", "--variable"))
    assert "run2" in refused("trace", path, "--variable", "run4")
    assert holds(read_pair(path, None, reading=Reading(variables=["RUN1", "run2"])), [side[1:] for side in SIDES])


def test_matlab_structs_and_version_4():
    packets = np.array([{"rssi": level, "channel": hop} for level, hop in zip(SIDES[0], HOPS, strict=True)], object)
    pair = read_side(written(formats.matlab({"trace": packets, "about": "an office"}, do_compression=True)))
    assert np.array_equal(pair.alice[:, 0], SIDES[0]) and np.array_equal(pair.contexts, HOPS)
    assert holds(read_pair(written(formats.matlab({"x": np.array(SIDES)}, format="4")), None), SIDES)


def test_an_array_of_records():
    records = np.rec.fromarrays([np.arange(ROWS), HOPS, SIDES[0]], names="seq,freq,rssi")
    pair = read_side(written(formats.saved(np.save, records)))
    assert np.array_equal(pair.alice[:, 0], SIDES[0]) and np.array_equal(pair.contexts, HOPS)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_ever_unpickled():
    trap = np.array([Trap(), Trap()], object)
    for data in pickle.dumps(Trap()), formats.saved(np.save, trap), formats.saved(np.savez, rssi=trap):
        refused("trace", written(data))
    assert len(read_side(written(formats.saved(np.savez, notes=trap, rssi=SIDES[0]))).alice) == ROWS
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"\x0a\x0d\x0d\x0a" + bytes(99), ["pcapng", "editcap", "tshark"]),
        (formats.nexmon(np.zeros((0, 64, 2))) + bytes(200), ["not Nexmon", "tshark"]),
        (b"PAR1" + bytes(99), ["Parquet", "CSV"]),
        (pickle.dumps([1.0]), ["pickle", "savez"]),
    ],
    ids=["pcapng", "pcap", "parquet", "pickle"],
)
def test_a_known_format_that_is_not_read_is_named_with_the_way_out(data, words):
    message = refused("trace", written(data))
    assert all(word in message for word in words)


def test_a_missing_library_is_named_with_its_extra(monkeypatch):
    files = {
        "MATLAB 7.3": formats.matlab_73({"rssi": SIDES[0]}),
        "Atheros": formats.atheros(parts_of(56)[0], [2437] * 40),
    }
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    for kind, data in files.items():
        with pytest.raises(InputError, match=rf"{kind}.*fadekey\[captures\]"):
            parse_capture(data, "capture")


@pytest.mark.parametrize(
    "line",
    [
        "RSSI: {rssi} dBm, channel: {hop}",
        "seq={at} ch={hop} rssi={rssi} snr=7.5",
        "I ({ms}) scan: got packet on channel {hop} with RSSI {rssi}",
        "12:00:{seconds:06.3f} -> Freq {mhz}MHz Signal {rssi}dBm",
        "[00:00:{seconds:06.3f},000] <inf> app: rssi {rssi} chan {hop}",
        '{{"seq": {at}, "antenna": "a{hop}", "rssi": {rssi}}}',
        "channel {hop}\nrssi: {rssi}",
        "rssi: {rssi}\nchannel: {hop}",
        "+RX: {at},{hop},{rssi}",
    ],
)
@pytest.mark.parametrize(
    "chatter", ["", "free heap {heap}\nstate = 1\nI (3) wifi: waiting\n"], ids=["quiet", "chatter"]
)
def test_labelled_lines(line, chatter):
    text = "booting v1.2\n" + "".join(
        (chatter + line + "\n").format(
            at=at, rssi=int(rssi), hop=hop, mhz=2402 + 2 * hop, ms=50 * at, seconds=at / 20, heap=RANDOM.integers(9999)
        )
        for at, (rssi, hop) in enumerate(zip(SIDES[0] + 4 * (HOPS % 7), HOPS, strict=True))
    )
    pair = read_side(written(text))
    assert np.array_equal(pair.alice[:, pair.used], (SIDES[0] + 4 * (HOPS % 7))[:, None])
    assert same_groups(pair.contexts, HOPS) and not pair.captures[0].skipped


@pytest.mark.parametrize("labels", [("Node A:", "Node B:"), ("Alice", "Bob"), ("node 1 rssi", "node 2 rssi")])
def test_both_sides_in_one_labelled_log(labels):
    text = "".join(f"{labels[0]} {ours:.0f}\n{labels[1]} {theirs:.0f}\n" for ours, theirs in zip(*SIDES, strict=True))
    assert holds(read_pair(written(text), None), SIDES)


@pytest.mark.parametrize(
    "text",
    [
        " ".join(map(str, SIDES[0])),
        "rssi;" + ";".join(map(str, SIDES[0])) + ";\n",
        json.dumps(SIDES[0].tolist()),
        json.dumps([{"id": at, "rssi": level} for at, level in enumerate(SIDES[0])], indent=1),
        "time," + ",".join(map(str, range(ROWS))) + "\nrssi," + ",".join(map(str, SIDES[0])),
        "frame.number,radiotap.dbm_antsignal\n"
        + "".join(f"{i},{x:.0f},-70,{x - 2:.0f}\n" for i, x in enumerate(SIDES[0])),
        "".join(f'"Mar  9, 2026 11:06:{i / 9:012.9f} CET","{x:.0f},{x - 1:.0f}"\n' for i, x in enumerate(SIDES[0])),
        ",0\n" + "".join(f"{i},{x}\n" for i, x in enumerate(SIDES[0])),
        '"rssi"\n' + "".join(f'"{i + 1}" {x}\n' for i, x in enumerate(SIDES[0])),
        "".join(f"{x:.0f} dBm\n" for x in SIDES[0]),
        "".join(f"queue {i % 3}\n{x:.0f}\n" for i, x in enumerate(SIDES[0])),
        "".join(f"{i},2026-03-09 11:06:{i / 9:06.3f},{x}\n" for i, x in enumerate(SIDES[0])),
        "Office,,\n" + "".join(f"{i},{i / 7:.2f},{x}\n" for i, x in enumerate(SIDES[0])),
        "ssid,mode,band name,rssi\n" + "".join(f"my net,infra,low,{x}\n" for x in SIDES[0]),
    ],
    ids=["row", "named row", "JSON", "JSON records", "named rows", "tshark commas", "tshark quotes", "pandas", "R",
         "units", "chatter", "a space in the time", "a padded title", "mostly words"],
)  # fmt: skip
def test_other_shapes_of_one_series(text):
    pair = read_side(written(text))
    assert np.array_equal(pair.alice, SIDES[0][:, None])


@pytest.mark.parametrize("spelling", ["({0.real:.6f}{0.imag:+.6f}j)", "{0.real:.6f}{0.imag:+.6f}i"])
def test_complex_numbers_in_a_table(spelling):
    text = "".join(",".join(map(spelling.format, row)) + "\n" for row in WAVES[0])
    assert np.allclose(read_side(written(text)).alice, WAVES[0], atol=1e-4)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (",".join(map(str, range(-8, 8))), "{}"),
        ("time," + ",".join(f"{2402 + 2 * at}MHz" for at in range(16)), "{at},{}"),
        ("time,csi", '{at},"[{}]"'),
        ("", "STAT,{at},1\nI ({at}) app: probe,{at},{}"),
    ],
    ids=["numbers for names", "frequencies for names", "a list in a cell", "after a log's prefix"],
)
def test_other_shapes_of_a_band(header, row):
    rows = (row.format(",".join(map(str, sizes)), at=at) for at, sizes in enumerate(SIZES[0]))
    assert np.array_equal(read_side(written("\n".join([header, *rows]))).alice, SIZES[0])


def test_status_lines_as_wide_as_the_rows_and_packets_without_a_reading():
    levels = np.where(np.arange(ROWS) % 50 == 9, 127, SIDES[0])
    text = "".join(f"STAT,{RANDOM.integers(999)},{hop}\nDATA,{at},{levels[at]}\n" for at, hop in enumerate(HOPS))
    assert np.array_equal(read_side(written(text)).alice[:, 0], levels[levels < 0])


def test_a_list_of_whole_parts_is_complex():
    parts, values = parts_of(16)
    text = "rssi,data\n" + "".join(f'-50,"{row.ravel().tolist()}"\n' for row in parts[..., ::-1])
    assert np.array_equal(read_side(written(text)).alice, values)


def test_the_c5s_packed_words_span_twelve_bits():
    parts, values = parts_of(26, largest=2048)
    parts[0, 5], values[0, 5] = (2047, -2048), 2047 - 2048j
    words = parts[..., ::-1].reshape(40, 52) & 0xFFF
    packed = np.pad(np.stack([words.astype(np.uint8).view(np.int8), words >> 8], -1).reshape(40, 104), ((0, 0), (0, 2)))
    assert np.array_equal(parse_capture(formats.esp32_c5(packed), "log").values[:, 2:], values[:, 2:])


@pytest.mark.parametrize("tones", [53, 57, 117, 128, 245, 256])
def test_the_c5_and_c6_keep_their_whole_band_and_their_channel(tones):
    parts, values = parts_of(tones)
    pair = read_side(written(formats.esp32_c5(parts[..., ::-1].reshape(40, -1), channels=HOPS)))
    assert np.array_equal(pair.alice[:, pair.used], values[:, 2:]) and np.array_equal(pair.contexts, HOPS[:40])
    assert np.allclose(np.diff(pair.times), 0.01)


def test_the_c6s_band_stays_in_order_around_its_null_carrier():
    parts, _ = parts_of(128)
    parts[:, :6] = parts[:, 63:66] = parts[:, 123:] = 0
    assert (np.diff(read_side(written(formats.esp32_c5(parts.reshape(40, -1)))).used) > 0).all()


def test_csi_recv_routers_own_counter_does_not_pair_two_sides():
    lists = [np.round(3 * np.stack([waves.imag, waves.real], -1)).astype(int).reshape(ROWS, -1) for waves in WAVES]
    files = (
        written(formats.esp32_c5(np.delete(lists[0], 60, 0)), "a"),
        written(formats.esp32_c5(np.delete(lists[1], 130, 0)), "b"),
    )
    pair = read_pair(*files)
    assert pair.slips == 2 and np.abs(np.abs(pair.alice) - np.abs(pair.bob)).max() < 12


@pytest.mark.parametrize(("bins", "live"), [(64, 52), (128, 113), (256, 241)])
def test_nexmons_guard_and_status_bins_are_masked(bins, live):
    parts, values = parts_of(bins)
    carriers = np.abs(np.fft.fftfreq(bins, 1 / bins))
    junk = (carriers > {64: 28, 128: 58, 256: 122}[bins]) | (carriers < 1 + (bins > 64))
    junk[[28, 29, 30] if bins == 64 else [0, 1, 2]] = True
    parts[:, junk] = RANDOM.integers(-30_000, 30_000, (40, junk.sum(), 2))
    parts[:, 9] = 77  # a stuck bin
    pair = read_side(written(formats.nexmon(parts, 0x1000 + HOPS, 2 * np.arange(40) + np.arange(40) // 7)))
    assert len(pair.used) == live - 1 and not junk[pair.used].any() and not pair.alice[:, junk].any()
    assert np.array_equal(pair.alice[:, pair.used], values[:, pair.used]) and pair.used[0] > bins // 2
    assert same_groups(pair.contexts, HOPS[:40]) and pair.positions[7] == 15 and np.allclose(np.diff(pair.times), 0.01)


@pytest.mark.parametrize(
    ("name", "tones", "write"),
    [
        ("Intel 5300", 30, formats.intel),
        ("Atheros", 56, formats.atheros),
        ("Atheros", 114, lambda *contents: b"\xff" + formats.atheros(*contents, ">")),
        ("PicoScenes", 56, formats.picoscenes),
        ("FeitCSI", 242, formats.feitcsi),
    ],
)
def test_a_devices_own_log_gives_its_csi_times_and_contexts(name, tones, write):
    parts, values = parts_of(tones, ROWS)
    pair = read_side(written(write(parts, 2400 + HOPS)))
    assert pair.captures[0].format == name and np.array_equal(pair.alice, values)
    assert same_groups(pair.contexts, HOPS) and np.allclose(np.diff(pair.times), 0.01)
