"""The constant tables behind the integer LLRs and the front end. Run as a module to rewrite device/lookup.py."""

import math
import struct
import sys
from statistics import NormalDist

from ...device.table import HIGHEST_DB, LOWEST_DB

COST_PER_NAT = 64
SAMPLE_UNIT = 8192


def _tail_rest(z: float) -> float:
    return -math.log(math.erfc(z / math.sqrt(2)) / 2) - max(z, 0) ** 2 / 2


def _costs(nats: list[float]) -> bytes:
    return bytes(min(255, round(COST_PER_NAT * value)) for value in nats)


def _channel(snr_db: int) -> bytes:
    rho = 1 / (1 + 10 ** (-snr_db / 10))
    sigma = math.sqrt(1 - rho * rho)
    return struct.pack("<2H", round(256 / sigma), round(SAMPLE_UNIT * sigma))


def _compander(ratio: float) -> int:
    """Maps a Student t variable with 8 degrees of freedom and a mean magnitude of 1 to a normal one."""
    t = ratio * 0.8839
    x = t / math.sqrt(8 + t * t)
    cdf = 0.5 + x * (35 - 35 * x**2 + 21 * x**4 - 5 * x**6) / 32
    return min(32767, round(SAMPLE_UNIT * NormalDist().inv_cdf(cdf)))


def lookup_tables() -> dict[str, tuple[str, bytes]]:
    """Each table's name, with what it holds and its bytes."""
    return {
        "LOG_SUM": (
            "ln(1 + exp(-t)) for t in steps of 1/16 nat, in 1/64 nat",
            _costs([math.log1p(math.exp(-(4 * i + 1.5) / COST_PER_NAT)) for i in range(64)]),
        ),
        "LOG_DIFFERENCE": (
            "-ln(1 - exp(-t)) for t in steps of 1/16 nat, in 1/64 nat",
            _costs([-math.log1p(-math.exp(-(4 * i + 1.5) / COST_PER_NAT)) for i in range(64)]),
        ),
        "TAIL_REST": (
            "-ln Q(z) - max(z, 0)^2 / 2 for z from -4 in steps of 1/4, in 1/64 nat",
            _costs([_tail_rest(i / 4 - 4) for i in range(65)]),
        ),
        "CHANNELS": (
            f"for each dB from {LOWEST_DB}, as u16: 256/sigma and {SAMPLE_UNIT} sigma",
            b"".join(_channel(snr_db) for snr_db in range(LOWEST_DB, HIGHEST_DB + 1)),
        ),
        "COMPANDER": (
            "the sample, as u16, for a residual of i/4 times its mean magnitude",
            b"".join(struct.pack("<H", _compander(i / 4)) for i in range(41)),
        ),
    }


def python_source() -> str:
    lines = ['"""Constant tables, written by `python -m fadekey.codegen.build.lookups`."""']
    for name, (meaning, data) in lookup_tables().items():
        lines += ["", f"# {meaning}", f"{name} = ("]
        lines += [f"    {bytes_literal(data[at : at + 24])}" for at in range(0, len(data), 24)]
        lines.append(")")
    return "\n".join(lines) + "\n"


def bytes_literal(data: bytes) -> str:
    return 'b"' + "".join(f"\\x{byte:02x}" for byte in data) + '"'


if __name__ == "__main__":
    sys.stdout.write(python_source())
