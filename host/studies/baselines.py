"""The two schemes that multilevel coding is compared with. Both use Gray labels, with their best number of bits."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..coding import engine, theory
from ..coding.engine import Bytes, Counts
from ..coding.sampling import Seed, Tally, gaussian_frames
from ..coding.search import Goal
from ..coding.workers import Workers

_LEVEL_CHOICES = {"sp": (1, 2, 4, 8), "bch": (1, 2, 3, 4, 5, 6)}
BASELINE_STREAM = 3
# Half the board's resolution. In words of thousands of bits, its LLRs saturate so early that wrong paths win.
_STEPS_PER_NAT = 4
Measured = tuple[int, Tally | None]  # key bits, and the measurement that accepted them


def _gray(cells: NDArray[np.integer], levels: int) -> Bytes:
    """The bits along a new last axis."""
    return ((cells ^ cells >> 1)[..., None] >> np.arange(levels) & 1).astype(np.uint8)


def _labels(samples: engine.Samples, levels: int) -> Bytes:
    return _gray(engine.label_lookup(levels)[samples.astype(np.int32) + 32768], levels).reshape(len(samples), -1)


@functools.lru_cache(16)
def _gray_llrs(snr_db: float, levels: int) -> NDArray[np.float64]:
    """Each bit's LLR given y alone, for the same 1024 bins of y that the boards use."""
    cells = theory.log_cell_probabilities((np.arange(1024) - 511.5) / 128, snr_db, levels)
    bits = _gray(np.arange(2**levels), levels).T.astype(bool)
    return np.stack([special.logsumexp(cells[:, ~bit], 1) - special.logsumexp(cells[:, bit], 1) for bit in bits], 1)


def _polar_transform(words: Bytes) -> Bytes:
    words = words.copy()
    for stage in range(words.shape[1].bit_length() - 1):
        pairs = words.reshape(len(words), -1, 2, 2**stage)
        pairs[:, :, 0] ^= pairs[:, :, 1]
    return words


def _sp_order(length: int, snr_db: float, levels: int) -> NDArray[np.intp]:
    """The Gaussian approximation for unequal channels. A sample's bits are neighbours, so they are combined last."""
    y = (np.arange(1024) - 511.5) / 128
    weights = np.exp(-y * y / 2) / np.exp(-y * y / 2).sum()
    zero = special.expit(_gray_llrs(snr_db, levels))
    capacities = 1 - weights @ (special.entr(zero) + special.entr(1 - zero)) / math.log(2)
    sigmas = np.stack([theory.bit_channel_sigmas(theory.equivalent_sigma(bit), length) for bit in capacities], 1)
    while sigmas.shape[1] > 1:
        a, b = np.split(sigmas, 2, axis=1)
        sigmas = np.stack([theory.check_node_sigma(a, b), np.hypot(a, b)], 1).reshape(-1, a.shape[1])
    return np.lexsort((np.arange(len(sigmas)), sigmas[:, 0]))[::-1]


def _sp_wrong_bits(
    is_key: NDArray[np.bool_], levels: int, snr_db: float, paths: int, seed: Seed, frames: int
) -> Counts:
    samples = gaussian_frames(seed, frames, len(is_key) // levels, snr_db)
    lookup = np.clip(np.round(_STEPS_PER_NAT * _gray_llrs(snr_db, levels)), -127, 127).astype(np.int8)
    llrs = lookup[(samples[:, 1].astype(np.int32) + 32768) >> 6].reshape(frames, -1)
    words = _labels(samples[:, 0], levels)
    decoded = engine.decode_words(llrs, _polar_transform(words), is_key, 1, paths)
    return np.asarray(_polar_transform(decoded ^ words).sum(axis=1), np.int32)


def _hard_errors(length: int, levels: int, bits: int, snr_db: float, seed: Seed, frames: int) -> Counts:
    samples = gaussian_frames(seed, frames, length, snr_db)
    return np.asarray(
        (_labels(samples[:, 0], levels) != _labels(samples[:, 1], levels))[:, :bits].sum(axis=1), np.int32
    )


def bch_redundancies(bits: int) -> list[int]:
    """The syndrome size for t = 0, 1, ... of the shortest BCH code that has `bits` positions, shortened to them."""
    period = 2 ** bits.bit_length() - 1
    roots: set[int] = set()
    sizes = [0]
    while sizes[-1] < bits:
        roots |= {((2 * len(sizes) - 1) << power) % period for power in range(period.bit_length())}
        sizes.append(len(roots))
    return sizes[:-1]


def _largest_accepted(sizes: list[int], tally: Callable[[int, int], Tally], goal: Goal, events: int) -> Measured:
    """Bisects the rising `sizes` on rough runs, then steps down until fresh frames accept one."""
    low, high = -1, len(sizes)
    frames = math.ceil(events / goal.limit)
    while high - low > 1:
        middle = (low + high) // 2
        rough = tally(sizes[middle], frames // 20 + 1)
        close = rough.interval[0] < goal.limit < rough.interval[1]
        good = (tally(sizes[middle], frames // 2 + 1) if close else rough).rate <= goal.limit
        low, high = (middle, high) if good else (low, middle)
    for size in reversed(sizes[: low + 1]):
        if (measured := tally(size, frames)).interval[1] <= goal.limit:
            return size, measured
    return 0, None


def baseline(
    scheme: str, length: int, snr_db: float, paths: int, goal: Goal, events: int, seed: int, pool: Workers
) -> Measured:
    """The most key bits of "sp" (one polar code over all the bits) or "bch" (a BCH syndrome, hard decisions)."""
    draws = iter(range(2**62))

    def run(function: Callable[..., Counts], settings: tuple[object, ...], frames: int) -> Counts:
        chunk = max(min(frames // 4, 2**16 // length), 1)
        seeds = (((BASELINE_STREAM, seed, next(draws)), min(chunk, frames - at)) for at in range(0, frames, chunk))
        return np.concatenate(list(pool.map(function, ((*settings, *task) for task in seeds))))

    def best_with(levels: int, to_beat: int) -> Measured:
        bits = length * levels
        if scheme == "sp":
            order = _sp_order(length, snr_db, levels)
            sizes = list(range(to_beat + 1, bits + 1))
        else:
            bits -= bits.bit_count() == 1  # one bit fewer fits a code of half the length
            correctable = {bits - size: errors for errors, size in enumerate(bch_redundancies(bits))}
            sizes = sorted(size for size in correctable if size > to_beat)

        def tally(size: int, frames: int) -> Tally:
            if scheme == "sp":
                is_key = np.isin(np.arange(bits), order[:size])
                share = run(_sp_wrong_bits, (is_key, levels, snr_db, paths), frames) / size
            else:  # a word that cannot be corrected keeps its errors
                errors = run(_hard_errors, (length, levels, bits, snr_db), frames)
                share = np.where(errors > correctable[size], errors / bits, 0)
            return Tally.of(share if goal.measure == "bdr" else share > 0, frames)

        return _largest_accepted(sizes, tally, goal, events)

    best: Measured = 0, None
    for levels in _LEVEL_CHOICES[scheme]:
        if scheme == "bch" or length * levels <= 4096:
            best = max(best, best_with(levels, best[0]), key=lambda measured: measured[0])
    return best
