"""A simulated multipath channel, for trying captures without a radio."""

import io
import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath, write_files
from .capture import Capture


def _noise(generator: np.random.Generator, *shape: int) -> NDArray[np.complex128]:
    return np.asarray((generator.standard_normal(shape) + 1j * generator.standard_normal(shape)) / math.sqrt(2))


def _jakes(generator: np.random.Generator, rows: int, taps: int, doppler: float) -> NDArray[np.complex128]:
    """Rayleigh taps of unit power with Clarke's spectrum. The FFT is longer than the capture, so nothing loops."""
    size = 1 << math.ceil(math.log2(min(2 * rows + 64 / max(doppler, 1e-9), 2 * rows + 2**20)))
    edges = (np.arange(size + 1) - size // 2 - 0.5) / size
    power = np.diff(np.arcsin(np.clip(edges / max(doppler, 1e-12), -1, 1))) / np.pi
    spectrum = np.fft.ifftshift(np.sqrt(power))[:, None] * _noise(generator, size, taps)
    return np.asarray(size * np.fft.ifft(spectrum, axis=0)[:rows])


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
) -> dict[str, Capture]:
    """What "alice", "bob" and "eve" record. `doppler` is in cycles per probe; each receiver adds its own phase."""
    if not (rows >= 1 and 1 <= subcarriers <= 256 and 1 <= taps <= 32 and rows * (subcarriers + taps) <= 10**8):
        raise InputError("a channel has 1 to 256 subcarriers, 1 to 32 taps, and at most 1e8 values")
    if not (0 <= doppler <= 0.5 and 0 <= loss < 1 and 0 <= eve_correlation <= 1 and abs(snr_db) <= 100 and seed >= 0):
        raise InputError("the Doppler must be 0 to 0.5, the loss and correlation 0 to 1, and the SNR within 100 dB")
    generator = np.random.default_rng(seed)
    profile = np.exp(-2 * np.arange(taps) / taps)
    response = np.exp(-2j * np.pi * np.outer(np.arange(taps), np.arange(subcarriers)) / (1.25 * subcarriers))
    shared, other = (
        _jakes(generator, rows, taps, doppler) * np.sqrt(profile / profile.sum()) @ response for _ in range(2)
    )
    channels = {
        "alice": shared,
        "bob": shared,
        "eve": eve_correlation * shared + math.sqrt(1 - eve_correlation**2) * other,
    }
    captures = {}
    for name, channel in channels.items():
        values = channel + 10 ** (-snr_db / 20) * _noise(generator, rows, subcarriers)
        values *= np.exp(2j * np.pi * generator.random((rows, 1)))
        heard = np.flatnonzero(generator.random(rows) >= loss)
        captures[name] = Capture(name, "simulated", values[heard].astype(np.complex64), heard, True)
    return captures


def _is_simulated(path: StrPath) -> bool:
    """Judged by the exact layout that `save_captures` writes. An empty file has nothing to lose."""
    with open(path, "rb") as file:
        start = file.read(8192)
    return not start or bool(re.match(rb"seq,re0,im0[,a-z\d]*\n(\d+,-?\d+\.\d{5},|$)", start))


def save_captures(captures: Mapping[StrPath, Capture]) -> None:
    """As plain tables, with a sequence column and re/im pairs. A real recording is never written over."""
    contents = {}
    for path, capture in captures.items():
        if Path(path).is_file() and not _is_simulated(path):
            raise InputError(f"{path} exists and is not a simulated capture: name another file")
        width, text = capture.values.shape[1], io.BytesIO()
        header = "seq," + ",".join(f"re{column},im{column}" for column in range(width))
        parts = np.stack([capture.values.real, capture.values.imag], -1).reshape(-1, 2 * width)
        np.savetxt(
            text,
            np.column_stack([capture.positions, parts]),
            ["%d"] + ["%.5f"] * 2 * width,
            ",",
            header=header,
            comments="",
        )
        contents[Path(path)] = text.getvalue()
    write_files(contents)
