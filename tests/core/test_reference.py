"""Against values from separate implementations, and against brute force."""

import itertools
from array import array
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from support import ROOT, reference

from fadekey.codegen.build import lookups
from fadekey.codegen.formats.table_format import Scheme, Table
from fadekey.device import encoder
from fadekey.host.coding import engine, orders, theory
from fadekey.host.coding.sampling import Tally, to_samples
from fadekey.host.coding.simulation import simulate

KNOWN = reference("known_answers")
POINTS = reference("operating_points")["points"]


def encoded(table, samples):
    labels, bits = bytearray(table.length), memoryview(bytearray(table.length))
    encoder.label_block(labels, table, array("h", samples))
    encoder.encode(bits, table, labels)
    return bits


@pytest.mark.parametrize("case", KNOWN["encoder"], ids=lambda case: str(case["length"]))
@pytest.mark.parametrize("word", ["u", "v"])
def test_encoder(case, word):
    scheme = Scheme(case["length"], case["levels"], 1, tuple(case["polynomial"]) if word == "v" else (1,))
    table, samples = Table.from_key_sets(scheme, [[0]] * case["levels"], 20), to_samples(np.array(case["x"]))
    assert [encoder.quantize(table, int(x)) for x in samples] == case["cell"]
    assert engine.label_lookup(case["levels"])[samples.astype(int) + 32768].tolist() == case["cell"]
    bits = encoded(table, samples)
    assert ["".join(str(byte >> level & 1) for byte in bits) for level in range(case["levels"])] == case[word]


@pytest.mark.parametrize("case", KNOWN["llr"], ids=lambda case: f"{case['snr_db']}dB,{case['y']}")
def test_llrs(case):
    costs = engine.cost_lookup(8, case["snr_db"] + 10)[(int(to_samples(np.array(case["y"]))) + 32768) >> 6]
    for level, expected in enumerate(case["llr_by_level"]):
        assert theory.exact_llr(case["y"], case["snr_db"], 8, level, case["alice_cell"]) == pytest.approx(
            expected, abs=1e-4
        )
        fixed = ((int(costs[2**level + case["alice_cell"] % 2**level]) & 255) - 128) / 8
        assert fixed == pytest.approx(np.clip(expected, -127 / 8, 127 / 8), abs=0.125, rel=0.02)


@pytest.mark.parametrize("levels", [1, 4, 8])
def test_fixed_point_llrs_lose_almost_no_information_at_any_snr(levels):
    generator = np.random.default_rng(levels)
    for snr_db in range(0, 31, 3):
        rho = theory.correlation(snr_db)
        x = generator.standard_normal(1500)
        y = rho * x + np.sqrt(1 - rho**2) * generator.standard_normal(1500)
        cells = engine.label_lookup(levels)[to_samples(x).astype(int) + 32768].astype(int)
        costs = engine.cost_lookup(levels, snr_db + 10)[(to_samples(y).astype(int) + 32768) >> 6]
        loss = theory.log_cell_probabilities(y, snr_db, levels)[np.arange(1500), cells]
        for level in range(levels):
            llr = ((costs[np.arange(1500), 2**level + cells % 2**level] & 255) - 128) / 8
            loss += np.logaddexp(0, np.where(cells >> level & 1, llr, -llr))
        assert loss.mean() < 0.01 + 3 * stats.sem(loss), snr_db  # nats a sample, of the 0.14 to 3.1 that there are


@pytest.mark.parametrize("case", KNOWN["capacity"], ids=lambda case: str(case["snr_db"]))
def test_capacities(case):
    assert theory.key_capacity(case["snr_db"]) == pytest.approx(case["key_capacity"], abs=1e-4)
    assert theory.level_capacities(case["snr_db"], 8) == pytest.approx(case["level_capacity"], abs=1e-4)


def test_normal_approximation():
    for case in KNOWN["bound"]:
        assert theory.normal_approximation(case["snr_db"], 2 * case["N"], case["kdr"]) == pytest.approx(
            case["bound"], abs=1e-3
        )


@pytest.mark.parametrize("many_words", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_minimum_weight_counts(many_words):
    codes = [code for code in reference("min_weight")["codes"] if (code["count"] > 10**7) == many_words]
    assert codes
    for code in codes:
        assert orders.min_weight(code["length"], code["key_set"], code["polynomial"]) == (code["w_min"], code["count"])


@pytest.mark.parametrize("seed", range(30))
def test_counts_match_brute_force(seed):
    generator = np.random.default_rng(seed)
    length = int(generator.choice([8, 16, 32]))
    keys = sorted(map(int, generator.choice(length, generator.integers(1, min(length, 12) + 1), replace=False)))
    taps = [1, *map(int, generator.integers(0, 2, generator.integers(0, 12)))]
    u = np.zeros((2 ** len(keys), length), int)
    u[:, keys] = list(itertools.product((0, 1), repeat=len(keys)))
    for i in range(length):
        for delay in range(1, min(len(taps), i + 1)):
            u[:, i] ^= taps[delay] * u[:, i - delay]
    rows = np.array([[row & column == column for column in range(length)] for row in range(length)], int)
    weight, count = orders.min_weight(length, keys, taps)
    assert Counter((u @ rows % 2).sum(axis=1).tolist())[weight] == count


def test_algorithm_1_gives_the_reference_key_sets():
    for point in (point for point in POINTS if point["scheme"] == "mspac"):
        order = orders.algorithm_1(point["length"], tuple(point["polynomial"]))
        assert all(set(order[: len(keys)]) == set(keys) for keys in point["key_sets"])


@pytest.mark.parametrize("point", POINTS, ids=lambda p: "{scheme}-{decoder}-{length}-{snr_db}dB-{key_bits}".format(**p))
def test_error_rate_is_at_most_a_fifth_above_floating_point(point):
    scheme = Scheme(point["length"], 8, point["list"], tuple(point["polynomial"]), point["decoder"])
    run = simulate(Table.from_key_sets(scheme, point["key_sets"], point["snr_db"]), frames=round(150 / point["kdr"]))
    errors = round(point["kdr"] * point["frames"])
    listed = Tally(point["frames"], errors, errors).interval
    assert run.kdr_interval[0] <= 1.2 * listed[1]
    assert run.kdr_interval[1] >= 0.7 * listed[0]


def test_key_is_uniform_and_independent_of_the_public_bits():
    table = Table.from_key_sets(Scheme(8, 2), [[6, 7], [3, 5, 6, 7]], 20)
    seen = Counter()
    for samples in itertools.product((-9000, -100, 100, 9000), repeat=8):  # one in each equally likely cell
        bits = encoded(table, samples)
        key = tuple(bits[i] >> level & 1 for level, keys in enumerate(table.key_sets(0)) for i in keys)
        seen[bytes(encoder.pack_frozen(table, bits, 255, 0)), key] += 1
    assert set(seen.values()) == {1}
    assert (len({public for public, _ in seen}), len({key for _, key in seen})) == (2**10, 2**6)


def test_cells_are_equally_likely():
    edges = np.arange(-32768, 32769) / 8192
    mass = np.diff(stats.norm.cdf(np.concatenate([[-np.inf], edges[1:-1], [np.inf]])))
    surprise = -np.log2(np.bincount(engine.label_lookup(8), mass))
    assert 6.3 * np.sqrt(64) * surprise.std() < 0.5  # what rounding the thresholds costs a block, at 2^-32


def test_intervals_are_clopper_pearson():
    assert Tally(1000, 7, 7).interval == pytest.approx(tuple(stats.binomtest(7, 1000).proportion_ci()))
    assert Tally(1000, 0, 0).interval == pytest.approx(tuple(stats.binomtest(0, 1000).proportion_ci()))


def test_bit_error_intervals_count_frames_and_cover():
    generator = np.random.default_rng(0)
    losses = (generator.random((1000, 2000)) < 0.02) * generator.uniform(0, 0.6, (1000, 2000))
    covered = sum(low <= 0.006 <= high for low, high in (Tally.of(run, 2000).interval for run in losses))
    assert covered >= 950 - 3 * np.sqrt(1000 * 0.05 * 0.95)


def test_the_device_has_the_current_lookup_tables():
    assert (ROOT / "device/lookup.py").read_text() == lookups.python_source()
