"""A simulated multipath channel, for trying captures without a radio."""

import dataclasses
import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath, write_files
from ..captures.readers.capture import Capture


def _noise(generator: np.random.Generator, *shape: int) -> NDArray[np.complex128]:
    return np.asarray((generator.standard_normal(shape) + 1j * generator.standard_normal(shape)) / math.sqrt(2))


def _jakes(generator: np.random.Generator, rows: int, taps: int, doppler: float) -> NDArray[np.complex128]:
    """Rayleigh taps of unit power with Clarke's spectrum. The FFT is longer than the capture, so nothing loops."""
    size = 1 << math.ceil(math.log2(min(2 * rows + 64 / max(doppler, 1e-9), 2 * rows + 2**20)))
    edges = (np.arange(size + 1) - size // 2 - 0.5) / size
    power = np.diff(np.arcsin(np.clip(edges / max(doppler, 1e-12), -1, 1))) / np.pi
    spectrum = np.fft.ifftshift(np.sqrt(power))[:, None] * _noise(generator, size, taps)
    return np.asarray(size * np.fft.ifft(spectrum, axis=0)[:rows])


@dataclass(frozen=True)
class Channel:
    """The truth behind simulated captures."""

    paths: NDArray[np.complex128]  # complex gains, by probe and path
    powers: NDArray[np.float64]  # of the paths
    response: NDArray[np.complex128]  # by channel, path and subcarrier
    hops: NDArray[np.int64]  # each probe's channel

    def values(self) -> NDArray[np.complex128]:
        values = np.zeros((len(self.paths), self.response.shape[2]), np.complex128)
        for channel, response in enumerate(self.response):
            values[self.hops == channel] = self.paths[self.hops == channel] @ response
        return values


def simulate_channel(
    generator: np.random.Generator, rows: int, subcarriers: int, taps: int, doppler: float, channels: int = 1
) -> Channel:
    """Rayleigh paths whose power falls with delay. The channels share the band, and are probed in a random order."""
    powers = np.exp(-2 * np.arange(taps) / taps)
    powers /= powers.sum()
    frequencies = np.arange(channels)[:, None] / max(channels, taps) + np.arange(subcarriers) / (1.25 * subcarriers)
    response = np.exp(-2j * np.pi * np.arange(taps)[:, None] * frequencies[:, None])
    paths = _jakes(generator, rows, taps, doppler) * np.sqrt(powers)
    hops = generator.integers(channels, size=rows) if channels > 1 else np.zeros(rows, np.int64)
    return Channel(paths, powers, response, hops)


def fade(
    rows: int = 1000,
    *,
    subcarriers: int = 52,
    taps: int = 6,
    doppler: float = 0.1,
    snr_db: float = 25.0,
    loss: float = 0.02,
    eve_correlation: float = 0.0,
    seed: int = 0,
    channels: int = 1,
) -> dict[str, Capture]:
    """Simulates a multipath channel. Each receiver adds its own noise and phase.

    Args:
        rows: Probes sent.
        subcarriers: Complex values in a probe.
        taps: Paths.
        doppler: In cycles per probe, up to 0.5. At 0 nothing moves.
        snr_db: On each subcarrier.
        loss: The chance that a side misses a probe.
        eve_correlation: Of the eavesdropper's channel with theirs.
        seed: Repeats a run.
        channels: To hop over at random. With more than one, the captures have a context column.

    Returns:
        What "alice", "bob" and "eve" record.

    Raises:
        InputError: A number is out of range.
    """
    if not 1 <= channels <= 1024:
        raise InputError("the radios hop over 1 to 1024 channels")
    if not (rows >= 1 and 1 <= subcarriers <= 256 and 1 <= taps <= 32 and rows * (subcarriers + taps) <= 10**8):
        raise InputError("a channel has 1 to 256 subcarriers, 1 to 32 taps, and at most 1e8 values")
    if not (0 <= doppler <= 0.5 and 0 <= loss < 1 and 0 <= eve_correlation <= 1 and abs(snr_db) <= 100 and seed >= 0):
        raise InputError("the Doppler must be 0 to 0.5, the loss and correlation 0 to 1, and the SNR within 100 dB")
    generator = np.random.default_rng(seed)
    truth = simulate_channel(generator, rows, subcarriers, taps, doppler, channels)
    shared = truth.values()
    other = dataclasses.replace(truth, paths=_jakes(generator, rows, taps, doppler) * np.sqrt(truth.powers)).values()
    hers = eve_correlation * shared + math.sqrt(1 - eve_correlation**2) * other
    captures = {}
    for name, channel in ("alice", shared), ("bob", shared), ("eve", hers):
        values = channel + 10 ** (-snr_db / 20) * _noise(generator, rows, subcarriers)
        values *= np.exp(2j * np.pi * generator.random((rows, 1)))
        heard = np.flatnonzero(generator.random(rows) >= loss)
        contexts = {"channel": truth.hops[heard].astype(np.float64)} if channels > 1 else {}
        captures[name] = Capture(name, "simulated", values[heard].astype(np.complex64), heard, True, contexts=contexts)
    return captures


def _is_simulated(path: StrPath) -> bool:
    """Judged by the exact layout that `save_captures` writes. An empty file has nothing to lose."""
    with open(path, "rb") as file:
        start = file.read(8192)
    return not start or bool(re.match(rb"seq,(channel,)?re0,im0[,a-z\d]*\n((\d+,){1,2}-?\d+\.\d{5},|$)", start))


def save_captures(captures: Mapping[StrPath, Capture]) -> None:
    """Writes captures from `fade` as plain tables, all or none.

    Args:
        captures: Each file's path, and what goes into it.

    Raises:
        InputError: A file cannot be written, or is a real recording, which is never written over.
    """
    contents = {}
    for path, capture in captures.items():
        if Path(path).is_file() and not _is_simulated(path):
            raise InputError(f"{path} exists and is not a simulated capture: name another file")
        width, text = capture.values.shape[1], io.BytesIO()
        header = "".join(f"{name}," for name in ("seq", *capture.contexts)) + ",".join(
            f"re{column},im{column}" for column in range(width)
        )
        parts = np.stack([capture.values.real, capture.values.imag], -1).reshape(-1, 2 * width)
        np.savetxt(
            text,
            np.column_stack([capture.positions, *capture.contexts.values(), parts]),
            ["%d"] * (1 + len(capture.contexts)) + ["%.5f"] * 2 * width,
            ",",
            header=header,
            comments="",
        )
        contents[Path(path)] = text.getvalue()
    write_files(contents)
