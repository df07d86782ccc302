"""Made-up recordings, for the tests of reading and pairing."""

from pathlib import Path

import numpy as np
from scipy import signal

FIELD = Path(__file__).parents[1] / "data/field"


def both_sides(rows=600, seed=0, pole=0.0, spread=4.0, noise=0.5):
    """Whole dBm from two radios on one channel, which keeps `pole` of its last value."""
    generator = np.random.default_rng(seed)
    channel = spread * np.sqrt(1 - pole**2) * signal.lfilter([1], [1, -pole], generator.standard_normal(rows))
    return [np.round(level + channel + noise * generator.standard_normal(rows)) for level in (-60, -63)]


def spectra(rows=200, width=16, seed=0):
    """Amplitudes of a few paths on both sides."""
    generator = np.random.default_rng(seed)
    taps = generator.standard_normal((rows, 4, 2)) @ [1, 1j]
    sizes = 10 * np.abs(taps @ np.exp(-2j * np.pi * np.outer(np.arange(4), np.arange(width)) / (2 * width)))
    return [np.abs(sizes + 0.4 * generator.standard_normal(sizes.shape)).round(2) for _ in range(2)]


def save(path, columns, rows=slice(None), header=True):
    """A CSV file of named columns, which may hold text. A matrix gives a numbered column for each of its own."""
    flat = {}
    for name, values in columns.items():
        values = np.asarray(values)[rows]
        flat |= {name: values} if values.ndim == 1 else {f"{name}{at}": part for at, part in enumerate(values.T)}
    texts = [[f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in v.tolist()] for v in flat.values()]
    Path(path).write_text("\n".join(map(",".join, [list(flat)] * header + list(zip(*texts, strict=True)))) + "\n")
    return path


def save_sides(sides, public=(), name="rssi", rows=(slice(None), slice(None)), header=True):
    """Both sides' files, each with the `public` columns before its own readings."""
    paths = "alice.csv", "bob.csv"
    return [save(paths[at], {**dict(public), name: sides[at]}, rows[at], header) for at in range(2)]


def holds(pair, sides):
    """Whether a pair has just these values."""
    found = pair.alice[:, pair.used], pair.bob[:, pair.used]
    return all(np.array_equal(ours, np.reshape(side, (len(side), -1))) for ours, side in zip(found, sides, strict=True))


def same_groups(numbers, *columns):
    """Whether two rows have the same number just when they are the same in all these columns."""
    rows = list(zip(*(np.asarray(column).tolist() for column in columns), strict=True))
    return len(set(zip(numbers.tolist(), rows, strict=True))) == len(set(rows)) == len(set(numbers.tolist()))
