"""No capture, however short or degenerate, gives a traceback or a warning from the host's solvers."""

import contextlib

import numpy as np
import pytest

from fadekey.host.api import InputError, Job, emulate, trace

SHAPES = {
    "constant": lambda noise: 0 * noise,
    "one spike": lambda noise: 30.0 * (np.arange(len(noise))[:, None] == len(noise) // 2) + 0 * noise,
    "ramp": lambda noise: np.arange(len(noise))[:, None] / 10 + 0 * noise,
    "two values": lambda noise: 1.0 * (noise > 0),
    "equal columns": lambda noise: 5 * noise[:, :1] + 0 * noise,
    "huge": lambda noise: 1e12 * noise,
    "tiny": lambda noise: 1e-12 * noise,
    "heavy tails": lambda noise: noise**7,
    "plain": lambda noise: 5 * noise,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(18))
def test_odd_captures_give_a_report_or_a_cause(seed):
    generator = np.random.default_rng(seed)
    rows, width = generator.choice([1, 2, 3, 9, 40, 70, 140, 500]), generator.choice([1, 1, 2, 5, 12])
    values = list(SHAPES.values())[seed % len(SHAPES)](generator.standard_normal((rows, width)))
    name, values = ("amplitude", abs(values) + 1) if generator.random() < 0.3 else ("rssi", values - 60)
    public = {
        "seq": np.cumsum(generator.choice([1, 1, 1, 1000], rows)),
        "channel": generator.integers(generator.choice([1, 1, 3, 30]), size=rows),
        "time_us": np.cumsum(generator.choice([0, 1, 20_000], rows)),
    }
    header = ",".join([*public, *(f"{name}{column}" for column in range(width))])
    for side, noise in ("a", 0), ("b", generator.choice([0, 0.01, 0.3])):
        table = np.column_stack([*public.values(), values * (1 + noise / 60 * generator.standard_normal(values.shape))])
        np.savetxt(f"{side}.csv", table, "%.12g", ",", header=header, comments="")
    with contextlib.suppress(InputError):
        assert trace("a.csv").secret_bits == 0
    with contextlib.suppress(InputError):
        assert 0 <= trace("a.csv", "b.csv").secret_bits <= 5 * values.size
    with contextlib.suppress(InputError):
        assert trace("a.csv", "b.csv", fit=True, still="a.csv", eve="a.csv").secret_bits == 0
    with contextlib.suppress(InputError):
        assert not emulate(Job(alice="a.csv", bob="b.csv", seed=0)).mismatched
