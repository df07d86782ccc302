"""The referee's sources, and others of their kinds."""

from pathlib import Path

import numpy as np
import pytest
import referee
from claims import claimed
from referee import PARAMETER_BITS, Source, readings, shared_bits
from scipy import ndimage
from support import fadekey_json


@pytest.mark.parametrize("name", referee.SOURCES)
def test_the_referee_finds_no_fault(name):
    source = referee.SOURCES[name](np.random.default_rng(1))
    alice, bob = referee.write(source, Path())
    run = fadekey_json("emulate", "--alice", alice, "--bob", bob, "--seed", 0, status=(0, 1))
    assert source.least <= run["secret_bits"] <= source.most and not run["mismatched"]
    assert run["secret_bits"] >= 128 * run["agreed"]


def with_losses(source, generator, loss):
    kept = np.flatnonzero(generator.random(len(source.alice)) > loss)
    return Source(source.alice[kept], source.bob[kept], source.most, public={"seq": kept})


def fan(generator, period_us, harmonics, channels=1, rows=3000):
    time, channel = np.cumsum(generator.integers(10_000, 30_000, rows)), generator.integers(channels, size=rows)
    phase = time[:, None] * (2 * np.pi / period_us) * np.arange(1, harmonics + 1)
    level = np.sin(phase + generator.uniform(0, 6.3, (channels, harmonics))[channel]) @ generator.uniform(
        1, 3, harmonics
    )
    most = (2 * harmonics * channels + 1) * PARAMETER_BITS
    return Source(*readings(generator, level, 0.3), most, public={"time_us": time, "channel": channel})


def laps(generator, count, places, jitter, smooth=0.1, there_and_back=False):
    room = ndimage.gaussian_filter1d(generator.standard_normal(places), smooth, mode="wrap")
    speeds = generator.normal(1, jitter, count)
    ways = [np.arange(0, places, speed)[:: -1 if there_and_back and lap % 2 else 1] for lap, speed in enumerate(speeds)]
    level = np.interp(np.concatenate(ways), np.arange(places), 4 * room / room.std(), period=places)
    most = shared_bits(np.full(int(places / max(1, 1.2 * smooth)), 100.0 * count)) + count * PARAMETER_BITS
    return Source(*readings(generator, level, 0.4), most)


def far_echo(generator, rows=3000, lag=1400):
    """A second column that is the first one, much later, plus a little of its own."""
    series, own = generator.standard_normal((2, rows + lag))
    level = 4 * np.stack([series[lag:], series[:rows] + 0.1 * own[:rows]], axis=1)
    most = shared_bits(np.full(rows + lag, 200.0)) + shared_bits(np.full(rows - lag, 1.0))
    return Source(*readings(generator, level, 0.4), most)


def stop_and_go(source, generator, stretch):
    """The same way, with pauses on it. Their noise is the sides' own."""
    moving = np.repeat(generator.random(2 * len(source.alice) // stretch) < 0.5, stretch)
    level = (source.alice + source.bob)[np.minimum(np.cumsum(moving), len(source.alice) - 1)] / 2 + 60
    return Source(*readings(generator, level, 0.3), source.most + len(moving) // stretch)


def switched_fan(generator, stretch):
    """It starts at a new angle each time."""
    time = np.cumsum(generator.integers(10_000, 30_000, 4000))
    running, angle = (np.repeat(part, stretch) for part in generator.random((2, 4000 // stretch)))
    level = (running < 0.5) * (np.sin(2 * np.pi * np.outer(time / 47_300 + angle, [1, 2, 3])) @ [3, 2, 1])
    return Source(*readings(generator, level, 0.3), (7 + 4000 // stretch) * PARAMETER_BITS, public={"time_us": time})


def drifting_rays(generator):
    """Motion whose speed swings by a twentieth."""
    way = np.cumsum(1 + 0.05 * np.sin(np.arange(4000) / 700))
    gain = np.exp(1j * (np.outer(way, generator.uniform(-1, 1, 5)) + generator.uniform(0, 6.3, 5))).sum(axis=1)
    return Source(*readings(generator, 20 * np.log10(abs(gain)), 0.3), 13 * PARAMETER_BITS)


KINDRED = {
    "one tone": lambda generator: referee.tones(generator, count=1),
    "thirty tones": lambda generator: referee.tones(generator, 3000, 30),
    "tones with losses": lambda generator: with_losses(referee.tones(generator, 3000, 8), generator, 0.2),
    "three clean rays": lambda generator: referee.rays(generator, 3000, 3, 0.005),
    "25 rays": lambda generator: referee.rays(generator, 4000, 25),
    "64 rays": lambda generator: referee.rays(generator, 6000, 64),
    "ten rays, briefly": lambda generator: referee.rays(generator, 450, 10, 0.005),
    "rays with losses": lambda generator: with_losses(referee.rays(generator), generator, 0.15),
    "rays that drift": drifting_rays,
    "tones with stops": lambda generator: stop_and_go(referee.tones(generator, 2000, 8), generator, 50),
    "laps with stops": lambda generator: stop_and_go(referee.laps(generator, 15), generator, 50),
    "a fan that is switched": lambda generator: switched_fan(generator, 400),
    "a quick fan": lambda generator: fan(generator, 3000, 3),
    "a fan of many blades": lambda generator: fan(generator, 47_300, 20),
    "a fan under hopping": lambda generator: fan(generator, 31_000, 2, 60, 5000),
    "a fan with high overtones": lambda generator: fan(generator, 2007, 22, rows=1500),
    "a glimpse of a fan": lambda generator: fan(generator, 3554, 14, rows=200),
    "a glimpse on four channels": lambda generator: fan(generator, 2517, 2, 4, 320),
    "short laps": lambda generator: laps(generator, 80, 40, 0.05),
    "long laps": lambda generator: laps(generator, 4, 1200, 0.1),
    "smooth laps": lambda generator: laps(generator, 12, 400, 0.1, 5),
    "there and back": lambda generator: laps(generator, 2, 1500, 0.02, there_and_back=True),
    "neighbouring delays": lambda generator: referee.delayed_copies(generator, 800, 8, 1),
    "a long delay": lambda generator: referee.delayed_copies(generator, 1024, 3, 150),
    "a far echo": far_echo,
    "80 still channels": lambda generator: referee.still(generator, "Freq (MHz)", generator.integers(80, size=4000)),
    "still powers": lambda generator: referee.still(generator, "TxPower", generator.integers(5, size=2000)),
}
LONGEST = "a fan that is switched", "a fan under hopping", "a fan with high overtones", "laps with stops", "64 rays"


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.thorough] * (name in LONGEST)) for name in KINDRED]
)
def test_nor_in_others_of_their_kinds(name):
    source = KINDRED[name](np.random.default_rng(2))
    assert claimed(source) <= max(source.most, 127)  # less than a key is never released


def test_sharp_band_edges_do_not_pass_for_reflectors():
    """With this seed, a few lines at the edges foretell over half of a hidden stretch."""
    source = referee.SOURCES["jakes-20dB"](np.random.default_rng(8))
    assert claimed(source) >= source.least
