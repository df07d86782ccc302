"""An eavesdropper who knows the true channel model, the profile, and every earlier sample.

She gives each of Alice's labels a probability. Minus its logarithm, less the public bits, is the most that a ledger may
claim. None of the product's predictors is used here.
"""

import itertools

import numpy as np
from scipy import linalg, special, stats

from fadekey.codegen.formats.profile_format import KNOTS
from fadekey.device.frontend import Frontend
from fadekey.device.profile import COMPLEX, CURVE_AT, RELATIVE_SIZE
from fadekey.host.captures.profiles.conditioning import Stream
from fadekey.host.coding import engine

MEMORY = 80  # probes that the Kalman filter looks back on
EDGES = (np.searchsorted(engine.label_lookup(8), np.arange(257)) - 32768.0) / 8192  # of the cells, in deviations
EDGES[[0, -1]] = -np.inf, np.inf


class View:
    """Alice's front end from the inside: for each row of samples, its probes and the levels that were subtracted."""

    def __init__(self, stream: Stream):
        self.profile = profile = stream.profile
        self.curve = np.frombuffer(profile.data, "<i2", len(KNOTS), CURVE_AT) / 8192
        self.weights = np.frombuffer(profile.data[profile.basis_at : -4], np.int8).reshape(profile.components, -1) / 128
        frontend, waiting = Frontend(profile, bytes([stream.side]) + bytes(15)), {}
        self.groups, levels, means, samples = [], [], [], []
        for row, (readings, (context, time)) in enumerate(
            zip(stream.readings.tolist(), stream.tags.tolist(), strict=True)
        ):
            state = frontend._transform._contexts.get(context, [0, 0, 0])
            level, silent = np.array(state[3::4]) / 16, state[1] < 2
            made = frontend.push(readings, context, time)
            if not silent:
                waiting.setdefault(context, []).append((row, np.array(frontend._values)))
            if made:
                rows, values = zip(*waiting.pop(context), strict=True)
                self.groups.append(rows), levels.append(level), means.append(np.mean(values, axis=0))
                samples.append(frontend.samples[:made])
        self.groups, self.levels, self.means = np.array(self.groups), np.array(levels), np.array(means)
        self.samples = np.array(samples, int)
        assert np.array_equal(self.samples.ravel(), stream.made[0])
        labels = engine.label_lookup(8)[self.samples + 32768].astype(int)
        self.cells = EDGES[labels], EDGES[labels + 1]

    def cells_as_means(self):
        """The averaged values at the edges of each label's cell, for a profile of one component."""
        deviations = (np.where(np.isinf(edge), edge, np.interp(edge, self.curve, KNOTS)) for edge in self.cells)
        return [(self.levels + deviation * self.profile.scales[0])[:, 0] for deviation in deviations]

    def unit(self):
        """A board's integers for each unit of a level."""
        return 2.0 ** (self.profile.exponent + self.profile.shift) * self.weights[0, 0]


def _bits(low, high, mean, deviation):
    low, high = (low - mean) / deviation, (high - mean) / deviation
    upper = low > 0  # the tail that is nearer keeps its precision
    chance = np.where(upper, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))
    return -np.log2(0.999 * chance + 0.001 / 256)  # she hedges a little against her own errors


def gaussian_bits(view, covariance, noise, level):
    """The exact filter for one Gaussian column. `covariance` takes two arrays of rows; `level` one."""
    groups, unit = view.groups, view.unit()
    matrix = sum(covariance(a[:, None], b[None]) for a in groups.T for b in groups.T) / groups.shape[1] ** 2
    own = noise**2 + 2 * (view.profile.step / 2.0 ** (view.profile.exponent + view.profile.shift)) ** 2 / 12
    lower = linalg.cholesky(matrix + own / groups.shape[1] * np.eye(len(groups)), lower=True)
    actual = view.means[:, 0] / unit
    surprises = linalg.solve_triangular(lower, actual - level(groups[:, 0]), lower=True) * np.diag(lower)
    return _bits(*(edge / unit for edge in view.cells_as_means()), actual - surprises, np.diag(lower))


def whole_number_bits(view, mean, deviation):
    """The exact law for independent normal readings that are rounded, dithered and averaged."""
    count, fine = view.groups.shape[1], 64
    numbers = np.arange(round(mean - 7 * deviation) - 1, round(mean + 7 * deviation) + 2)
    single = np.repeat(np.diff(stats.norm.cdf(np.append(numbers, numbers[-1] + 1) - 0.5, mean, deviation)), fine) / fine
    law = np.fft.irfft(np.fft.rfft(single, count * len(single)) ** count, count * len(single))
    tops = numbers[0] - 0.5 + (np.arange(len(law)) + (count + 1) / 2) / fine / count
    low, high = (np.interp(edge / view.unit(), tops, np.cumsum(law)) for edge in view.cells_as_means())
    return -np.log2(0.999 * np.maximum(high - low, 0) + 0.001 / 256)


def _normal(generator, *shape):
    return (generator.standard_normal(shape) + 1j * generator.standard_normal(shape)) / np.sqrt(2)


def _jakes(doppler, a, b):
    return special.j0(2 * np.pi * doppler * (a[:, None] - b[None]))


def particle_bits(view, doppler, snr_db, in_decibels, particles=1500):
    """A particle filter for one column of Rayleigh fading with unit power, probed evenly.

    A particle is a history of the complex values behind Alice's readings, and a Kalman predictor gives its next one.
    The last probe of each sample takes the size that makes the average come out, so no particle is wasted on that.
    """
    generator, lags = np.random.default_rng(0), np.arange(MEMORY // 2)
    covariance = _jakes(doppler, lags, lags) + 10 ** (-snr_db / 10) * np.eye(len(lags))
    taps = np.linalg.solve(covariance[:-1, :-1], covariance[:-1, -1])
    variance = covariance[-1, -1] - taps @ covariance[:-1, -1]
    history = _normal(generator, particles, len(taps)) @ np.linalg.cholesky(covariance[:-1, :-1]).T
    profile, count = view.profile, view.groups.shape[1]
    unit = view.unit() * (16 if profile.kind == COMPLEX else 1)
    step = profile.step / 2.0 ** (profile.exponent + profile.shift)
    widths = np.minimum(np.subtract(*view.cells_as_means()[::-1]), profile.scales[0]) / unit

    def reading(values):
        size = 20 * np.log10(np.abs(values)) - 60 if in_decibels else np.abs(values)
        return size + step * (generator.random(particles) - generator.random(particles))  # rounding and dither

    chances = []
    for mean, width in zip(view.means[:, 0] / unit, widths, strict=True):
        last = count * mean - step * (generator.random(particles) - generator.random(particles))
        for _ in range(count - 1):
            history = np.column_stack(
                [history[:, 1:], history @ taps + np.sqrt(variance) * _normal(generator, particles)]
            )
            last -= reading(history[:, -1])
        size = 10 ** ((np.minimum(last, 0) + 60) / 20) if in_decibels else np.maximum(last, 1e-9)
        centre = history @ taps
        sharpness = 2 * size * np.abs(centre) / variance
        density = (
            2 * size / variance * np.exp(-((size - np.abs(centre)) ** 2) / variance) * special.i0e(sharpness)
        )  # Rice
        density *= count * (size * np.log(10) / 20 if in_decibels else 1)
        chances.append(min(density.mean() * width, 1))
        phase = generator.vonmises(np.angle(centre), sharpness)
        history = np.column_stack([history[:, 1:], size * np.exp(1j * phase)])
        weights = np.cumsum(density + 1e-300)
        history = history[
            np.searchsorted(weights, (np.arange(particles) + generator.random()) / particles * weights[-1])
        ]
    return -np.log2(0.999 * np.array(chances) + 0.001 / 256)


def tracking_bits(view, channel, doppler, snr_db, units, positions):
    """A Kalman filter on the paths' complex gains, for any number of columns and channels.

    It is linearized about the true gains, so it never loses track or takes a wrong turn, as a real one would. It is
    credited with all that earlier samples take off a sample's variance. `channel` is the simulation's truth, and
    `positions` its probe for each row of the capture.
    """
    noise, probes = 10 ** (-snr_db / 10), positions[view.groups]
    values, count = channel.values()[probes], probes.shape[1]
    blurred = np.sqrt(np.abs(values) ** 2 + noise)  # in a deep fade, noise sets the size
    slopes = (units(1.001 * blurred) - units(blurred)) / (0.001 * blurred)
    weights = view.weights[None, None] * np.ones((*probes.shape, 1, 1))
    if view.profile.domain == RELATIVE_SIZE:
        totals = blurred.sum(axis=-1)[..., None, None]
        weights = (weights - weights @ blurred[..., None] / totals) / totals
    radial = weights * (slopes * np.exp(-1j * np.angle(values)))[:, :, None] / count  # by row, probe, component, column
    by_path = np.einsum("rmcw,rmpw->mrcp", radial, channel.response[channel.hops[probes]]) * np.sqrt(channel.powers)
    size, components = view.samples.size, view.samples.shape[1]
    covariance, times = np.zeros((size, size)), np.repeat(probes, components, axis=0).T
    for (a, ours), (b, theirs) in itertools.product(enumerate(by_path.reshape(count, size, -1)), repeat=2):
        likeness = np.kron(_jakes(doppler, times[a, ::components], times[b, ::components]), np.ones((components,) * 2))
        covariance += likeness * (ours @ theirs.conj().T).real / 2
    rounding = (view.profile.step / 2.0 ** (view.profile.exponent + view.profile.shift)) ** 2 / 6
    own = np.einsum("rmcw,rmdw,rmw->rcd", weights, weights, slopes**2 * noise / 2 + rounding) / count**2
    covariance += linalg.block_diag(*own)
    return 8 - np.log2(np.sqrt(np.diag(covariance)) / np.diag(linalg.cholesky(covariance, lower=True)))


def left_to_guess(bits, expected, length=64):
    """Her doubt about the kept blocks' labels, less all that was published of them."""
    blocks = expected.blocks
    doubt = bits[: len(blocks) * length].reshape(-1, length).sum(axis=1)
    public = 8 * length - blocks["key_bits"] + blocks["check"] + blocks["ending"]
    return float((doubt - public)[blocks["kept"] > 0].sum())
