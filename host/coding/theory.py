"""The paper's source in floating point: thresholds, exact LLRs, capacities, the Gaussian approximation, the bound."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]


def correlation(snr_db: float) -> float:
    """The paper's ρ: Alice's and Bob's samples have unit variance and this covariance."""
    return float(1 / (1 + 10 ** (-snr_db / 10)))


def snr_db_of(rho: float) -> float:
    rho = min(max(rho, 1e-3), 1 - 1e-6)
    return 10 * math.log10(rho / (1 - rho))


def key_capacity(snr_db: float) -> float:
    """Bits per complex sample."""
    return -math.log2(1 - correlation(snr_db) ** 2)


def snr_db_for_capacity(bits_per_real_sample: float) -> float:
    return snr_db_of(math.sqrt(1 - 4**-bits_per_real_sample))


def normal_approximation(snr_db: float, length: int, kdr: float) -> float:
    """Bits per complex sample. It is no bound: codes of length 8 exceed it."""
    deviation = correlation(snr_db) * math.log2(math.e)
    backoff = deviation / math.sqrt(length) * float(special.ndtri(kdr))
    return key_capacity(snr_db) + 2 * backoff + math.log2(length) / length


def thresholds(levels: int) -> Floats:
    """All 2^Q + 1 edges of the equiprobable cells, the infinite ones included."""
    return np.asarray(special.ndtri(np.arange(2**levels + 1) / 2**levels))


def log_cell_probabilities(y: Floats, snr_db: float, levels: int) -> Floats:
    """ln P(cell | y), with the cells along the last axis."""
    rho = correlation(snr_db)
    z = (thresholds(levels) - rho * y[..., None]) / math.sqrt(1 - rho * rho)
    low, high = z[..., :-1], z[..., 1:]
    mirror = low > -high  # work in the lower tail, where the logarithms keep their precision
    larger, smaller = special.log_ndtr(np.where(mirror, -low, high)), special.log_ndtr(np.where(mirror, -high, low))
    return np.asarray(larger + np.log1p(-np.exp(smaller - larger)))


def exact_llr(y: float, snr_db: float, levels: int, level: int, lower_bits: int) -> float:
    """ln P(0)/P(1) for one level's bit, given y and the bits below it."""
    cells = log_cell_probabilities(np.array(y), snr_db, levels)[lower_bits % 2**level :: 2**level]
    return float(special.logsumexp(cells[0::2]) - special.logsumexp(cells[1::2]))


@functools.cache
def level_capacities(snr_db: float, levels: int) -> tuple[float, ...]:
    """I(L_q; Y | lower levels) in bits per real sample, least significant level first."""
    y = np.linspace(-6, 6, 2401)
    weights = np.exp(-y * y / 2) / np.exp(-y * y / 2).sum()
    cells = np.exp(log_cell_probabilities(y, snr_db, levels))
    prefixes = (cells.reshape(len(y), -1, 2**known).sum(axis=1) for known in range(levels + 1))
    entropies = [weights @ special.entr(prefix).sum(axis=1) / math.log(2) for prefix in prefixes]
    return tuple(float(np.clip(1 - step, 0, 1)) for step in np.diff(entropies))


@functools.cache
def _j_curve() -> tuple[Floats, Floats]:
    """ln σ against logit J(σ). The logit keeps channels apart whose information is almost 0 or almost 1."""
    sigma = np.geomspace(1e-2, 60, 1500)
    llr = np.linspace(-1, 1, 2001) * np.minimum(12 * sigma, 90)[:, None]
    log_density = -((llr - sigma[:, None] ** 2 / 2) ** 2) / (2 * sigma[:, None] ** 2)
    log_density += np.log((llr[:, 1] - llr[:, 0]) / (sigma * math.sqrt(2 * math.pi)))[:, None]
    log_loss = special.logsumexp(log_density + np.log(np.logaddexp(0, -llr) / math.log(2)), axis=1)
    return np.log(sigma), np.log1p(-np.exp(log_loss)) - log_loss


def _logit_j(sigma: Floats) -> Floats:
    log_sigma, logit = _j_curve()
    at = np.log(sigma)
    beyond = 2 * np.minimum(at - log_sigma[0], 0) + np.maximum(sigma**2 - np.exp(2 * log_sigma[-1]), 0) / 8
    return np.asarray(np.interp(at, log_sigma, logit) + beyond)


def _sigma_of(logit_information: Floats) -> Floats:
    log_sigma, logit = _j_curve()
    inside = np.exp(np.interp(logit_information, logit, log_sigma) + np.minimum(logit_information - logit[0], 0) / 2)
    return np.asarray(np.sqrt(inside**2 + 8 * np.maximum(logit_information - logit[-1], 0)))


def equivalent_sigma(capacity: float) -> float:
    """The LLR deviation, 2/σ_q, of the BI-AWGN channel with this capacity."""
    return float(_sigma_of(np.array(special.logit(np.clip(capacity, 1e-9, 1 - 1e-12)))))


def check_node_sigma(a: Floats, b: Floats) -> Floats:
    """The LLR deviation of the sum of two bits. The paper's I- = 2I - I+ is this with a = b."""
    losses = [special.log_expit(-_logit_j(sigma)) for sigma in (a, b, np.hypot(a, b))]
    both = np.logaddexp(losses[0], losses[1])
    log_loss = np.minimum(both + np.log1p(-np.exp(losses[2] - both)), -1e-12)
    worse = _sigma_of(np.log(-np.expm1(log_loss)) - log_loss)
    # Where the information is near 0 that difference drowns in rounding, and the product rule holds instead.
    weak, strong = np.minimum(a, b), np.maximum(a, b)
    product = weak * np.where(strong < 0.2, strong / 2, np.sqrt(special.expit(_logit_j(strong))))
    return np.asarray(np.maximum(np.where(weak < 0.2, product, worse), 1e-150))


def bit_channel_sigmas(sigma: float, length: int) -> Floats:
    """The Gaussian approximation: each bit channel's LLR deviation. Its information is J of that."""
    sigmas = np.array([sigma])
    while len(sigmas) < length:
        sigmas = np.stack([check_node_sigma(sigmas, sigmas), math.sqrt(2) * sigmas], axis=1).ravel()
    return sigmas
