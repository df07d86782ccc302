"""How the time and memory that captures take grow with their length."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...codegen.formats.errors import FadekeyError, InputError

LENGTHS = (10_000, 100_000, 1_000_000)
_LOSS = 0.003  # on each side, so a slip about every 170 rows
_WARM_UP_ROWS = 500


def _write(folder: Path, rows: int) -> list[str]:
    """Whole dBm without sequence numbers, so that every slip has to be found."""
    generator = np.random.default_rng(0)
    channel, paths = 4 * generator.standard_normal(rows), []
    for side in "alice", "bob":
        heard = np.round(channel - 60 + 0.5 * generator.standard_normal(rows))[generator.random(rows) >= _LOSS]
        paths.append(str(folder / f"{side}{rows}.csv"))
        np.savetxt(paths[-1], heard, "%d", header="rssi", comments="")
    return paths


def _measure(step: str, *paths: str) -> None:
    """Prints the processor's seconds and the peak bytes of one step, after a short capture has loaded all code."""
    import resource

    from ..captures.pairs.pairing import read_pair
    from ..captures.reports.report import trace

    work = trace if step == "trace" else read_pair
    work(paths[0], paths[1])
    started = time.process_time()
    work(paths[2], paths[3])
    unit = 1 if sys.platform == "darwin" else 1024
    print(time.process_time() - started, unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def capture_costs(lengths: Sequence[int] = LENGTHS) -> Iterator[tuple[str, float, str]]:
    """A name, value and unit for the time and the memory of each step at each length, in a process of its own.

    Raises:
        InputError: on Windows, which does not report a process's peak memory in this way.
        FadekeyError: if a run fails.
    """
    if sys.platform == "win32":
        raise InputError("the benchmark of captures needs Linux or macOS")
    with tempfile.TemporaryDirectory() as folder:
        short = _write(Path(folder), _WARM_UP_ROWS)
        for rows in lengths:
            paths = _write(Path(folder), rows)
            for step in "read and align", "trace":
                done = subprocess.run(
                    [sys.executable, "-m", __name__, step, *short, *paths], capture_output=True, text=True
                )
                if done.returncode:
                    raise FadekeyError(f"{step} failed on {rows:,} rows: {''.join(done.stderr.splitlines()[-1:])}")
                seconds, peak = map(float, done.stdout.split())
                yield f"{step}, {rows:,} rows: time", 1000 * seconds, "ms"
                yield f"{step}, {rows:,} rows: memory", peak / 2**20, "MiB"


if __name__ == "__main__":
    _measure(*sys.argv[1:])
