"""The referee's sources: pairs of captures whose shared information is known.

`most` bounds from above what the two sides share, given all that is public. `least` is the yield that must be reached.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.random import Generator

PARAMETER_BITS = 20  # generous for one real number that thousands of noisy probes have measured


@dataclass
class Source:
    """Both sides' readings in dB, a row for each probe, and the columns that everyone knows."""

    alice: np.ndarray
    bob: np.ndarray
    most: float
    least: float = 0
    public: dict[str, np.ndarray] = field(default_factory=dict)


def shared_bits(snr: np.ndarray) -> float:
    """Mutual information of two noisy looks at independent real Gaussian components with these SNRs."""
    return float(-0.5 * np.log2(1 - (snr / (1 + snr)) ** 2).sum())


def coloured(rng: Generator, spectrum: np.ndarray) -> np.ndarray:
    """A real Gaussian process whose spectrum has mean 1."""
    return np.fft.ifft(np.fft.fft(rng.standard_normal(len(spectrum))) * np.sqrt(spectrum)).real


def markov_spectrum(rows: int, pole: float) -> np.ndarray:
    return (1 - pole**2) / np.abs(1 - pole * np.exp(2j * np.pi * np.fft.fftfreq(rows))) ** 2


def jakes_spectrum(rows: int, doppler: float) -> np.ndarray:
    edges = np.fft.fftfreq(rows)[:, None] + np.array([-0.5, 0.5]) / rows
    return np.diff(np.arcsin(np.clip(edges / doppler, -1, 1)))[:, 0] * rows / np.pi


def readings(rng: Generator, level: np.ndarray, noise_db: float) -> list[np.ndarray]:
    return [offset + level + noise_db * rng.standard_normal(level.shape) for offset in (-60, -63)]


def still(rng: Generator, column: str, schedule: np.ndarray, spread_db: float = 6) -> Source:
    """Nothing moves: each context has one fixed level, which an earlier recording gives away."""
    level = spread_db * rng.standard_normal(schedule.max() + 1)
    alice, bob = np.round(readings(rng, level[schedule], 0.5))
    return Source(alice, bob, most=0, public={column: schedule})


def still_cyclic(rng: Generator, rows: int = 6000, channels: int = 37, loss: float = 0.05) -> Source:
    """A fixed hopping order, made irregular by lost probes."""
    slots = np.flatnonzero(rng.random(rows) > loss)
    source = still(rng, "channel", slots * 7 % channels)
    source.public["seq"] = slots
    return source


def public_timing(rng: Generator, rows: int = 3000, column: str = "delta_us") -> Source:
    """A still channel, logged beside the gaps between packets, which anyone can hear."""
    alice, bob = np.round(readings(rng, np.zeros(rows), 0.7))
    return Source(alice, bob, most=0, public={column: np.round(rng.normal(20_000, 3_000, rows))})


def tones(rng: Generator, rows: int = 2048, count: int = 5) -> Source:
    phase = np.arange(rows)[:, None] * rng.uniform(0, 3, count) + rng.uniform(0, 6.3, count)
    return Source(*readings(rng, 2.5 * np.sin(phase).sum(1), 0.4), most=2 * count * PARAMETER_BITS)


def rays(rng: Generator, rows: int = 4000, count: int = 5, noise: float = 0.02) -> Source:
    """Steady motion past a few reflectors. In dB it looks like rich fading."""
    phase = np.arange(rows)[:, None] * rng.uniform(-1, 1, count) + rng.uniform(0, 6.3, count)
    gain = np.exp(1j * phase).sum(1) / np.sqrt(count)
    alice, bob = (20 * np.log10(abs(gain + noise * rng.standard_normal((rows, 2)) @ [1, 1j])) - 60 for _ in "ab")
    return Source(alice, bob, most=2 * count * PARAMETER_BITS)


def fan(rng: Generator, rows: int = 4000, harmonics: int = 4) -> Source:
    """One periodic reflector, probed at irregular times."""
    time = np.cumsum(rng.integers(10_000, 30_000, rows))
    phase = time[:, None] * (2 * np.pi / 47_300) * np.arange(1, harmonics + 1) + rng.uniform(0, 6.3, harmonics)
    level = np.sin(phase) @ rng.uniform(1, 3, harmonics)
    return Source(*readings(rng, level, 0.3), most=(2 * harmonics + 1) * PARAMETER_BITS, public={"time_us": time})


def laps(rng: Generator, count: int = 30, places: int = 150, jitter: float = 0.05) -> Source:
    """A robot that drives one loop again and again, each lap at a slightly different speed."""
    room = 4 * rng.standard_normal(places)
    where = np.concatenate([np.arange(0, places, speed) for speed in rng.normal(1, jitter, count)])
    level = np.interp(where, np.arange(places), room, period=places)
    most = shared_bits(np.full(places, 100.0 * count)) + count * PARAMETER_BITS
    return Source(*readings(rng, level, 0.4), most=most)


def delayed_copies(rng: Generator, rows: int = 1024, columns: int = 8, delay: int = 11) -> Source:
    series = 4 * rng.standard_normal(rows + columns * delay)
    level = np.stack([series[k * delay : k * delay + rows] for k in range(columns)], 1)
    return Source(*readings(rng, level, 0.4), most=shared_bits(np.full(len(series), 100.0 * columns)))


def gaussian(rng: Generator, spectrum: np.ndarray, snr_db: float, share: float) -> Source:
    most = shared_bits(10 ** (snr_db / 10) * spectrum)
    return Source(*readings(rng, 4 * coloured(rng, spectrum), 4 / 10 ** (snr_db / 20)), most, share * most)


def moving_hopping(rng: Generator, rows: int = 6000, channels: int = 16, pole: float = 0.9) -> Source:
    """Each channel has a fixed level and fades on its own; the radios hop at random."""
    schedule = rng.integers(channels, size=rows)
    fading = np.stack([coloured(rng, markov_spectrum(rows, pole)) for _ in range(channels)], 1)
    level = 6 * rng.standard_normal(channels)[schedule] + 4 * fading[np.arange(rows), schedule]
    most = shared_bits(np.full(rows, 100.0))
    return Source(*readings(rng, level, 0.4), most, 0.6 * most, {"channel": schedule})


def bursts(rng: Generator, rows: int = 8000, stretch: int = 200, busy: float = 0.3) -> Source:
    """Whole dBm from a radio that lies still, and is now and then picked up."""
    moving = np.repeat(rng.random(rows // stretch) < busy, stretch)
    level = 5 * coloured(rng, markov_spectrum(rows, 0.5))[np.cumsum(moving) % rows]
    most = shared_bits(100 * markov_spectrum(int(moving.sum()), 0.5))
    return Source(*np.round(readings(rng, level, 0.5)), most, 0.4 * most)


SOURCES: dict[str, Callable[[Generator], Source]] = {
    "still-hopping": lambda rng: still(rng, "channel", rng.integers(37, size=6000)),
    "still-cyclic": still_cyclic,
    "still-antennas": lambda rng: still(rng, "antenna", rng.integers(4, size=6000)),
    "still-rates": lambda rng: still(rng, "rate", rng.integers(8, size=6000), spread_db=3),
    "public-timing": public_timing,
    "tones": tones,
    "rays": rays,
    "fan": fan,
    "laps": laps,
    "delayed-copies": delayed_copies,
    "white-10dB": lambda rng: gaussian(rng, np.ones(4100), 10, 0.55),
    "white-20dB": lambda rng: gaussian(rng, np.ones(4100), 20, 0.78),
    "markov-10dB": lambda rng: gaussian(rng, markov_spectrum(4100, 0.9), 10, 0.38),
    "markov-20dB": lambda rng: gaussian(rng, markov_spectrum(4100, 0.9), 20, 0.55),
    "jakes-10dB": lambda rng: gaussian(rng, jakes_spectrum(4100, 0.1), 10, 0.50),
    "jakes-20dB": lambda rng: gaussian(rng, jakes_spectrum(4100, 0.1), 20, 0.65),
    "moving-hopping": moving_hopping,
    "bursts": bursts,
}


def write(source: Source, folder: Path) -> list[Path]:
    """Write alice.csv and bob.csv as a logger would."""
    folder.mkdir(parents=True, exist_ok=True)
    public = {"seq": np.arange(len(source.alice))} | source.public
    for name, values in (("alice", source.alice), ("bob", source.bob)):
        levels = ["rssi"] if values.ndim == 1 else [f"rssi{k}" for k in range(values.shape[1])]
        table = np.column_stack([*public.values(), np.round(values, 3)])
        np.savetxt(folder / f"{name}.csv", table, "%.12g", ",", header=",".join([*public, *levels]), comments="")
    return [folder / "alice.csv", folder / "bob.csv"]
