"""Construction, the ready-made tables, and the table reader."""

import itertools

import pytest
from support import fadekey_json, refused

from fadekey import tables
from fadekey.codegen.formats.errors import InputError
from fadekey.codegen.formats.table_format import Table, load_table, seal
from fadekey.host.api import construct, inspect, simulate
from fadekey.host.coding import orders, theory

FRESH_SEED = 20261


@pytest.mark.parametrize(("name", "snr_db"), [*itertools.product(tables.RECIPES, (0, 10, 20, 30))])
def test_ready_made_rungs_meet_their_limits(name, snr_db):
    table = load_table(name)
    run = simulate(table, snr_db, frames=round(200 / table.limit), seed=FRESH_SEED)
    assert table.rungs[table.rung_at(snr_db)].snr_db == snr_db
    assert run.kdr_interval[0] <= table.limit


@pytest.mark.parametrize("name", tables.RECIPES)
def test_ready_made_tables_follow_their_recipes(name):
    words, table = tables.RECIPES[name].split(), load_table(name)
    recipe = dict(zip(words[::2], words[1::2], strict=True))
    assert (table.length, table.list, table.limit) == (
        int(recipe["--length"]),
        int(recipe["--list"]),
        float(recipe["--kdr"]),
    )
    assert table.rated_snrs == list(range(31))
    for snr_db in range(15, 31):
        assert table.key_bits(table.rung_at(snr_db)) > 0.7 * theory.key_capacity(snr_db) * table.length / 2


def test_default_is_small_and_beats_the_paper():
    shown = fadekey_json("inspect", "default", "--snr-db", 20)
    assert shown["bytes"] <= 1024
    assert shown["key_bits"] == sum(map(len, shown["key_sets"])) >= 141
    assert (shown["length"], shown["levels"], shown["list"], shown["decoder"]) == (64, 8, 8, "carried")
    assert [weight is None for weight in shown["min_weight"]] == [not keys for keys in shown["key_sets"]]


@pytest.mark.parametrize(("snr_db", "least"), [(10, 45), (20, 145), (30, 240)])
def test_incremental_mode_meets_its_targets(snr_db, least):
    run = fadekey_json("simulate", "default", "--snr-db", snr_db, "--mode", "incremental", "--seed", FRESH_SEED)
    assert run["secret_bits_interval"][0] >= least
    assert run["round_trips_per_block"] <= 4
    assert run["failed_exchanges"] <= run["exchanges"] / 1000


@pytest.mark.parametrize(("decoder", "least"), [("staged", 146), ("carried", 156)])
@pytest.mark.thorough
def test_construct_reaches_the_key_bits_and_keeps_its_limit(decoder, least):
    made = fadekey_json(
        "construct", "--length", 64, "--snr-db", 20, "--kdr", 3e-2, "--list", 64, "--decoder", decoder, "-o", "t"
    )
    assert made["key_bits"] >= least
    assert simulate("t", seed=FRESH_SEED).kdr_interval[0] <= 3e-2
    if decoder == "staged":
        order = orders.algorithm_1(64, tuple(made["polynomial"]))
        assert all(set(keys) == set(order[: len(keys)]) for keys in made["key_sets"])


@pytest.mark.thorough
def test_the_seed_alone_decides_the_table():
    one, three, other = (
        construct(32, (8, 11), kdr=0.05, effort=0.2, seed=seed, jobs=jobs) for seed, jobs in [(1, 1), (1, 3), (2, 2)]
    )
    assert one.data == three.data != other.data
    assert simulate(one, jobs=1, frames=9000) == simulate(one, jobs=3, frames=9000)


@pytest.mark.parametrize(
    "recipe",
    [
        {"length": 8, "levels": 1, "list_size": 1, "kdr": 0.05},
        {"length": 16, "levels": 3, "bdr": 0.01, "scheme": "msp", "decoder": "staged"},
        {"length": 32, "bdr": 0.01, "polynomial": [1] * 30, "list_size": 5},
        {"length": 16, "kdr": 0.4, "decoder": "staged", "beta": 2, "target_bler": 0.1},
        pytest.param({"length": 1024, "levels": 2, "kdr": 0.1, "list_size": 2}, marks=pytest.mark.thorough),
    ],
)
def test_corners_of_the_range(recipe):
    table = construct(snr_db=15.3, effort=0.2, **recipe)
    run = simulate(table, 15.3, frames=4000)
    assert inspect(table, 15.3).meets_limit
    assert (run.bdr_interval if "bdr" in recipe else run.kdr_interval)[0] <= table.limit


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--length 8 --snr-db 0 --kdr 1e-4", "no code of length 8"),
        ("--length 64 --snr-db 20 --kdr 0", "cannot be verified"),
        ("--length 64 --snr-db 20 --kdr nan", "cannot be verified"),
        ("--length 64 --snr-db 20", "one error limit"),
        ("--length 48 --snr-db 20 --kdr 0.1", "power of two"),
        ("--length 64 --snr-db 30:0 --kdr 0.1", "must rise"),
        ("--length 64 --snr-db 20 --kdr 0.1 --list 65", "list size"),
        ("--length 64 --snr-db 20 --kdr 0.1 --polynomial 0,1", "begin with 1"),
    ],
)
def test_impossible_requests_leave_no_file(flags, cause, tmp_path):
    assert cause in refused("construct", *flags.split(), "-o", "t")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:500], "cut short"),
        (lambda data: data[:9], "cut short"),
        (lambda data: b"", "not a fadekey table"),
        (lambda data: data[:300] + bytes([data[300] ^ 1]) + data[301:], "checksum"),
        (lambda data: seal(data[:4] + b"\2" + data[5:-4]), "newer"),
        (lambda data: seal(data[:-8] + b"\xff\1" + data[-6:-4]), "do not fit"),
        (lambda data: seal(data[:22] + b"\1\0" + data[24:-4]), "not equiprobable"),
        (lambda data: data * 20, "too large"),
    ],
)
def test_bad_tables_are_named(spoil, cause, tmp_path):
    (tmp_path / "t").write_bytes(spoil(load_table("default").data))
    for command in ["inspect", "t"], ["emulate", "--table", "t"], ["generate", "t", "--format", "c", "-o", "out"]:
        assert cause in refused(*command)
    assert not (tmp_path / "out").exists()


def test_every_flipped_bit_is_noticed():
    data = load_table("small").data
    for at in range(len(data)):
        with pytest.raises(InputError):
            Table(data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :])
