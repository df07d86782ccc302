"""Which columns are measured, which are contexts, and which are left out."""

import numpy as np
import pytest
from radios import both_sides, holds, same_groups, save, save_sides, spectra
from support import fadekey_json, refused

from fadekey.codegen.formats.errors import InputError
from fadekey.device.frontend import AMPLITUDE, COMPLEX, LEVEL
from fadekey.host.api import Job, Reading, emulate, trace
from fadekey.host.captures.pairs.pairing import line_up, read_pair, read_side
from fadekey.host.captures.readers.names import Meaning, meaning_of

ROWS = 600
SIDES, STILL, SIZES = both_sides(), both_sides(spread=0), spectra(ROWS)
RANDOM = np.random.default_rng(1)
HOPS, ANTENNAS = RANDOM.integers(37, size=ROWS), RANDOM.integers(2, size=ROWS)
GAPS = RANDOM.integers(10_000, 30_000, ROWS)
SECONDS = 3 * 3600 + np.cumsum(GAPS) / 1e6
NAMES = {
    Meaning.STRENGTH: "rssi|RSSI (dBm)|rssi_dbm|rssiDbm|Rss|wlan_radio.signal_dbm|radiotap.dbm_antsignal|rx_power|"
    "Signal strength|rssi_ch37|channel_rssi|RSRP|RxPowerDbm|rssi_ant1|pktRssi|tx_rssi|path loss",
    Meaning.CONTEXT: "channel|Channel|CH|chan_idx|ChannelIndex|freq_mhz|Frequency (Hz)|freqKHz|wlan_radio.channel|"
    "radiotap.channel.freq|antenna|ant_id|RX_ANT|antsel|rate|data_rate|DataRate|rate_mbps|MCS|mcs_index|SF|"
    "spreading_factor|spreadingFactor|DR|tx_power|TxPower|txpwr|tx_power_dbm|Tx Power (dBm)|tx_dbm|pa_level|TXP|"
    "transmit power|bw|bandwidth_khz|phy|beam|hop|radiotap.txpower|coding_rate|subcarrier|power_setting",
    Meaning.TIME: "time|Time (s)|t|ts|t_us|time_us|timestamp_ms|Timestamp|frame.time_epoch|millis|uptime|datetime|"
    "local_timestamp|TSF|rx_time|rssi_time|ticks|tv_usec|elapsedMs",
    Meaning.GAP: "delta_us|delta|dt|gap_ms|interval|IAT|inter_arrival|frame.time_delta|time_diff|Interarrival (us)",
    Meaning.DELAY: "rtt|RTT_ns|round_trip_time|roundTripUs|latency_ms|tof|delay|distance_m",
    Meaning.SEQUENCE: "seq|Seq No|wlan.seq|id|pkt_id|PacketNumber|frame.number|No.|fCnt|index|counter|#|sample_no",
    Meaning.OTHER: "noise_dbm|noise_floor|snr|LQI|battery_level|agc_gain|sig_len|phase3|temperature|eve",
}


@pytest.mark.parametrize("meaning", NAMES, ids=lambda meaning: meaning.name)
def test_names_are_understood_in_any_letter_case(meaning):
    names = [change(name) for name in NAMES[meaning].split("|") for change in (str, str.upper, str.lower, str.swapcase)]
    assert [name for name in names if meaning_of(name) is not meaning] == []


@pytest.mark.parametrize(
    "public",
    [
        {"Channel": HOPS},
        {"freq_ghz": 2.402 + HOPS / 500},
        {"Frequency": [f"{2402 + 2 * hop} MHz" for hop in HOPS]},
        {"antenna": np.array(["left", "right"])[ANTENNAS]},
        {"datr": [f"SF{7 + hop % 6}BW125" for hop in HOPS]},
        {"tx_power_dbm": -20 - 4 * (HOPS % 5)},
        {"ch": HOPS, "ANT": ANTENNAS, "mcs": np.full(ROWS, 7)},
    ],
    ids=lambda public: "+".join(public),
)
@pytest.mark.parametrize("where", ["both", "alice", "bob"])
def test_contexts_come_from_either_file(public, where):
    for name, side in zip(("alice", "bob"), SIDES, strict=True):
        save(f"{name}.csv", {"seq": range(ROWS), **(public if where in ("both", name) else {}), "rssi": side})
    pair = read_pair("alice.csv", "bob.csv")
    assert holds(pair, SIDES) and pair.names("context") == list(public)
    assert pair.contexts.dtype == np.uint32 and same_groups(pair.contexts, *public.values())


def test_a_context_has_the_same_number_in_any_file():
    public = {"channel": HOPS, "antenna": ANTENNAS}
    pair = read_pair(*save_sides(SIDES, public))
    alone = read_side(save("still.csv", {"Antenna": ANTENNAS, "Channel": HOPS, "rssi": STILL[0]}, slice(100, 300)))
    assert np.array_equal(alone.contexts, pair.contexts[100:300])
    assert np.array_equal(read_pair(save_sides(SIDES, {"channel": HOPS})[0], None).contexts, HOPS)


def test_each_direction_may_have_its_own_rate():
    save("alice.csv", {"mcs": HOPS % 3, "rssi": SIDES[0]}), save("bob.csv", {"mcs": ANTENNAS, "rssi": SIDES[1]})
    pair = read_pair("alice.csv", "bob.csv")
    assert holds(pair, SIDES) and same_groups(pair.contexts, HOPS % 3, ANTENNAS)


@pytest.mark.parametrize("name", ["kanal", "idx", "level", None])
@pytest.mark.parametrize("schedule", [HOPS, np.arange(ROWS) * 7 % 37], ids=["random", "cyclic"])
def test_a_schedule_is_found_whatever_it_is_called(name, schedule):
    sides = [side + schedule * 5 % 23 for side in STILL]
    pair = read_pair(*save_sides(sides, {"seq": range(ROWS), name or "": schedule}, header=bool(name)))
    assert holds(pair, sides) and same_groups(pair.contexts, schedule) and "still" in pair.diagnosis[0]


def test_a_reading_that_follows_the_signal_is_no_schedule():
    for path, side in zip(("alice.csv", "bob.csv"), SIDES, strict=True):
        save(path, {"bars": side + 100, "lqi": (side + 100) // 3, "rssi": side})
    pair = read_pair("alice.csv", "bob.csv")
    assert holds(pair, SIDES) and not pair.contexts.any()


def test_the_user_names_contexts_and_columns_to_leave_out():
    files = save_sides(SIDES, {"knob": ANTENNAS, "channel": HOPS % 3})
    assert fadekey_json("trace", *files, "--context-columns", "KNOB")["context_columns"] == ["knob", "channel"]
    assert trace(*files, context_columns="1", reading=Reading(ignore_columns="chan*")).context_columns == ["knob"]
    result = emulate(Job(alice=files[0], bob=files[1], context_columns=["knob"], keys=1, seed=0))
    assert (result.measured_columns, result.context_columns) == (["rssi"], ["knob", "channel"])
    assert "no column" in refused("emulate", "--alice", files[0], "--bob", files[1], "--context-columns", "dial")


@pytest.mark.parametrize(
    "public",
    [
        {"time_us": np.cumsum(GAPS)},
        {"Time (ms)": np.cumsum(GAPS) / 1000},
        {"timestamp": 1.77e9 + SECONDS},
        {"timestamp": 1_770_000_000_000_000 + np.cumsum(GAPS)},
        {"local_timestamp": (np.cumsum(GAPS) - 5_000_000) % 2**32},
        {"delta_us": GAPS},
        {"tv_sec": SECONDS // 1, "tv_usec": np.round(SECONDS % 1 * 1e6)},
        {"when": [f"2026-03-09T03:00:{seconds % 60:09.6f}Z" for seconds in SECONDS]},
        {"date": ["09/03/2026"] * ROWS, "time": [f"3:00:{seconds % 60:09.6f}" for seconds in SECONDS]},
    ],
    ids=lambda public: "+".join(public),
)
def test_times_are_taken_in_seconds_and_never_measured(public):
    pair = read_pair(*save_sides(SIDES, public))
    assert holds(pair, SIDES) and pair.names("ignored") == list(public) and not pair.paid_bits
    assert np.allclose(pair.times, SECONDS - SECONDS[0], atol=2e-5)
    assert "never a measurement" in refused("trace", "alice.csv", "--alice-columns", list(public)[-1])


SLOW = np.cumsum(RANDOM.uniform(20, 200, ROWS))
UNNAMED = {
    "a date and time": lambda t: [2026 + 0 * t, 3 + 0 * t, 9 + t // 86400, t // 3600 % 24, t // 60 % 60, t % 60],
    "the day first": lambda t: [9 + t // 86400, 3 + 0 * t, 2026 + 0 * t, t // 3600 % 24, t // 60 % 60, t % 60],
    "a time of day": lambda t: [t / 9 // 3600, t / 9 // 60 % 60, t / 9 % 60],
    "seconds and microseconds": lambda t: [t / 1000 // 1, np.round(t / 1000 % 1 * 1e6)],
    "a timer that wraps often": lambda t: [np.round(t * 100) % 65536],
    "a counter of four bits": lambda t: [np.arange(ROWS) % 16],
    "a countdown": lambda t: [5000 - t / 20],
    "a time and its gaps": lambda t: [t, np.diff(t, prepend=0)],
}


@pytest.mark.parametrize("kind", UNNAMED)
@pytest.mark.parametrize("sides", [STILL, SIZES, [side + 100 for side in SIDES]], ids=["dBm", "CSI", "positive"])
@pytest.mark.parametrize("first", [True, False])
def test_clocks_and_counters_without_names_are_left_out(kind, sides, first):
    for path, side, late in zip(("alice.csv", "bob.csv"), sides, (0, 0.3), strict=True):
        public = dict(zip("abcdef", UNNAMED[kind](SLOW + late * RANDOM.random(ROWS)), strict=False))
        save(path, public | {"x": side} if first else {"x": side} | public, header=False)
    assert holds(read_pair("alice.csv", "bob.csv"), sides)


def test_gaps_that_each_side_timed_itself_are_not_measured():
    for path, side in zip(("alice.csv", "bob.csv"), STILL, strict=True):
        save(path, {"gap": GAPS + RANDOM.integers(50, size=ROWS), "rssi": side}, header=False)
    assert holds(read_pair("alice.csv", "bob.csv"), STILL)


@pytest.mark.parametrize("header", [True, False])
def test_where_the_evidence_runs_out_the_user_is_asked(header):
    for path, side in zip(("alice.csv", "bob.csv"), SIDES, strict=True):
        save(path, {"foo": GAPS + RANDOM.integers(50, size=ROWS), "bar": side + 100}, header=header)
    message = refused("trace", "alice.csv", "bob.csv")
    assert ("foo, bar" if header else "1, 2") in message and "--alice-columns" in message
    assert holds(read_pair("alice.csv", "bob.csv", ["2"], ["2"]), [side + 100 for side in SIDES])


@pytest.mark.parametrize("name", ["", "f", "level", "rssi_"])
def test_a_log_that_both_sides_share_is_not_a_radio(name):
    flight = RANDOM.normal(0, 3, (ROWS, 9)).round(2)
    rows = np.arange(ROWS), np.delete(np.arange(ROWS), [] if name == "rssi_" else [50, 300])
    pair = read_pair(*save_sides(STILL, {name: flight}, rows=rows, header=bool(name)))
    assert len(pair.used) == 1 and pair.alice[:, pair.used].max() < -50 and "still" in pair.diagnosis[0]


def test_each_sides_own_telemetry_without_names_is_not_taken_for_subcarriers():
    flight = RANDOM.normal(0, 3, (ROWS, 9))
    for path, side in zip(("alice.csv", "bob.csv"), STILL, strict=True):
        save(path, {"rssi": side, "f": flight + RANDOM.normal(0, 0.1, flight.shape)}, header=False)
    assert "--alice-columns" in refused("trace", "alice.csv", "bob.csv")


@pytest.mark.parametrize("offset", [0, 3])
def test_a_copy_of_one_file_gives_no_key(offset):
    report = trace(*save_sides([SIDES[0], SIDES[0] + offset], rows=(slice(None), slice(2, None))))
    assert report.secret_bits == 0 and "shared log" in report.advice[0]


def test_nor_does_a_copy_from_which_each_side_lost_many_rows():
    log = both_sides(3000)[0]
    files = save_sides([log, log], rows=[RANDOM.random(3000) > 0.02 for _ in range(2)])
    assert "shared log" in read_pair(*files).diagnosis[0]
    assert emulate(Job(alice=files[0], bob=files[1])).agreed == 0


def test_two_quiet_radios_with_one_calibration_are_no_copy():
    ours, theirs = both_sides(3000, noise=0.1)
    pair = read_pair(*save_sides([ours, theirs + 3]))
    assert np.mean(pair.alice == pair.bob) > 0.85 and pair.paid_bits == 0


def test_readings_that_the_radios_told_each_other_are_public():
    save("alice.csv", {"rssi0": SIDES[0], "rssi1": SIDES[1]}), save("bob.csv", {"rssi0": SIDES[1], "rssi1": SIDES[0]})
    assert trace("alice.csv", "bob.csv").secret_bits == 0


@pytest.mark.parametrize("name", [None, "amp", "sc", "c", ""])
@pytest.mark.parametrize("offset", [0, 100])
def test_an_rssi_in_front_of_the_subcarriers_is_left_out(name, offset):
    for path, level, sizes in zip(("alice.csv", "bob.csv"), SIDES, SIZES, strict=True):
        save(path, {"seq": range(ROWS), "rssi": level + offset, name or "": sizes}, header=name is not None)
    pair = read_pair("alice.csv", "bob.csv")
    assert holds(pair, SIZES) and pair.kind == AMPLITUDE


@pytest.mark.parametrize(
    "names", ["alice,bob", "GW RSSI,ED RSSI", "rssi_ab,rssi_ba", "node1,node2", "rssi_drone,rssi_ground", None]
)
def test_two_columns_that_are_two_sides(names):
    columns = dict(zip((names or "a,b").split(","), SIDES, strict=True))
    pair = read_pair(save("both.csv", {"time": SECONDS} | columns, header=bool(names)), None)
    assert holds(pair, SIDES) and len(pair.captures) == 2 and pair.kind == LEVEL


def test_bob_may_come_first_and_have_several_columns():
    pair = read_pair(save("both.csv", {"bob_amp": SIZES[1], "alice_amp": SIZES[0]}), None)
    assert holds(pair, SIZES)


@pytest.mark.parametrize("names", ["I,Q", "re,im", "ant1,ant2", "rssi_ch1,rssi_ch6", "rssi,rssi_avg", None])
def test_two_columns_that_are_one_side(names):
    turning = np.exp(1j * np.cumsum(RANDOM.normal(0.8, 0.2, ROWS))) * 50
    values = (turning.real, turning.imag) if names in (None, "I,Q", "re,im") else SIDES
    save("one.csv", dict(zip((names or "a,b").split(","), values, strict=True)), header=bool(names))
    pair = read_pair("one.csv", None)
    assert len(pair.captures) == 1 and (pair.kind == COMPLEX) == (names in ("I,Q", "re,im"))
    with pytest.raises(InputError, match="--bob-columns"):
        read_pair("one.csv", "one.csv")


def test_two_sides_that_take_turns_in_one_table():
    save("turns.csv", {"node": ["Bob", "Alice"] * ROWS, "rssi": np.column_stack(SIDES[::-1]).ravel()})
    assert holds(read_pair("turns.csv", None), SIDES)


def test_only_one_senders_packets_count():
    senders = np.where(np.arange(ROWS) % 3, "02:00:00:00:00:01", "02:00:00:00:00:02")
    files = save_sides(SIDES, {"wlan.sa": senders})
    assert holds(read_pair(*files), [side[np.arange(ROWS) % 3 > 0] for side in SIDES])
    assert holds(read_pair(*files, reading=Reading(senders="02:00:00:00:00:02")), [side[::3] for side in SIDES])
    assert "02:00:00:00:00:01" in refused("trace", *files, "--sender", "02:00:00:00:00:09")


@pytest.mark.parametrize("absurd", [np.nan, np.inf, -np.inf, 1e308, -1e14, 1e16])
@pytest.mark.parametrize("column", ["seq", "time", "channel", "rssi"])
def test_nothing_absurd_reaches_a_pair(absurd, column):
    columns = {"seq": np.arange(ROWS), "time": SECONDS, "channel": HOPS, "rssi": SIDES[0]}
    save("bob.csv", columns | {"rssi": SIDES[1]})
    save("alice.csv", columns | {column: np.where(np.arange(ROWS) == 77, absurd, columns[column])})
    pair = read_pair("alice.csv", "bob.csv")
    assert len(pair.alice) >= ROWS - 1 and np.abs(pair.alice).max() < 100 and np.std(pair.alice - pair.bob) < 1
    assert np.abs(pair.times).max() < 20 and np.ptp(pair.positions) < ROWS and len(set(pair.contexts)) == 37


def test_rows_keeps_every_field_in_step():
    pair = read_pair(*save_sides(SIDES, {"seq": 3 * np.arange(ROWS) // 2, "time": SECONDS, "channel": HOPS}))
    part = pair.rows(HOPS < 9)
    assert holds(part, [side[HOPS < 9] for side in SIDES]) and np.array_equal(part.contexts, HOPS[HOPS < 9])
    assert np.array_equal(part.positions, (3 * np.arange(ROWS) // 2)[HOPS < 9])
    assert np.allclose(part.times, (SECONDS - SECONDS[0])[HOPS < 9])


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("sides", [SIDES, SIZES], ids=["dBm", "CSI"])
def test_a_third_radio_is_lined_up_with_the_pair(numbered, sides):
    public, name = {"seq": range(ROWS)} if numbered else {}, "rssi" if sides is SIDES else "amp"
    pair = read_pair(*save_sides(sides, public, name)).rows(slice(20, None))
    third, missed = sides[0] + RANDOM.normal(0, 0.3, sides[0].shape).round(2) ** 2, [0, 1, 2, 100, 350, 351]
    values, heard = line_up(pair, save("eve.csv", public | {name: third}, np.delete(np.arange(ROWS), missed)))
    assert values.shape == pair.alice.shape and (~heard).sum() == 3
    assert np.mean(np.isclose(values, third.reshape(ROWS, -1)[20:])[heard]) > 0.99
