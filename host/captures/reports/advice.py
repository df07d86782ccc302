"""Why a capture gives little key, and what would give more."""

import math
from dataclasses import dataclass

import numpy as np

from ....codegen.formats.table_format import Table
from ...coding import theory
from ...coding.theory import Floats
from ..profiles.conditioning import Stream, levels_of, without_levels
from ..profiles.forecasting import Forecast
from ..profiles.preparing import Prepared
from ..profiles.repeats import autocorrelation

NEEDS_PROFILE = "boards need a profile: fit one to a calibration capture with trace --save-profile"
_ROWS = 200_000
_USEFUL = 0.8  # below this correlation a block of 64 nets next to nothing


@dataclass(frozen=True)
class Component:
    correlation: float
    snr_db: float
    memory_rows: int  # until its correlation with itself falls below a half


def projected(stream: Stream) -> Floats:
    """The components before averaging, a column each, less each context's mean."""
    readings, profile = stream.readings[:_ROWS].astype(np.float64), stream.profile
    if not profile:
        return readings
    values = readings[:, 0::2] + 1j * readings[:, 1::2] if profile.readings > profile.width else readings
    basis = np.frombuffer(profile.data[profile.basis_at : -4], np.int8).reshape(profile.components, -1)
    series = np.asarray(levels_of(values, profile.kind, profile.domain) @ basis.T)
    return series if stream.tags is None else without_levels(series, stream.tags[:_ROWS, 0])


def _correlation(x: Floats, y: Floats) -> float:
    return float(np.corrcoef(x, y)[0, 1]) if len(x) > 2 and x.std() and y.std() else 0.0


def components_of(prepared: Prepared, expected: Forecast) -> list[Component]:
    series = projected(prepared.alice)
    ours, theirs = (samples.reshape(-1, series.shape[1]).astype(np.float64) for samples in expected.samples)
    components = []
    for x, y, raw in zip(ours.T, theirs.T, series.T, strict=True):
        rho = _correlation(x, y)
        memory = int(np.argmax([*(autocorrelation(raw) < 0.5), True])) if len(raw) and raw.std() else len(raw)
        components.append(Component(round(rho, 3), round(theory.snr_db_of(rho), 1), memory))
    return components


def _too_little(prepared: Prepared, best: float) -> str | None:
    ours, theirs = projected(prepared.alice)[:, 0], projected(prepared.bob)[:, 0]
    raw, quick = _correlation(ours, theirs), _correlation(np.diff(ours), np.diff(theirs))
    if raw > 0.6 and quick < raw - 0.4:
        shared = f"little but a slow trend (correlation {raw:.2f}, and {quick:.2f} without it)"
    elif best < _USEFUL:
        shared = f"too little (correlation {best:.2f})"
    else:
        return None
    return f"the two sides share {shared}: move a radio, answer each probe sooner, and number the packets"


def advise(table: Table, prepared: Prepared, expected: Forecast, needed: int = 128) -> list[str]:
    """The main thing that holds the capture back comes first."""
    blocks, total, profile = len(expected.secret), expected.total, prepared.alice.profile
    rows, advice = len(prepared.alice.readings), list(prepared.causes)
    if not blocks:
        return advice or [f"its {rows} rows do not fill one block of {table.length} samples: record more"]
    best = max(component.correlation for component in components_of(prepared, expected))
    if (expected.debits < 0).any():
        advice.append("the source is stuck or repeats itself, and fails a health test")
    if (best < _USEFUL or total < needed) and (too_little := _too_little(prepared, best)):
        advice.append(too_little)
    if best >= _USEFUL and np.median(expected.debits) > np.median(expected.secret):
        advice.append("most of what the sides share is predictable from earlier probes: probe less often, or move more")
    if best >= _USEFUL and 2 * np.count_nonzero(expected.reconciled) < blocks:
        advice.append("most blocks hold too little that is shared, as when the channel is still: keep moving")
    if profile and profile.version == 1 and total < needed:
        advice.append("a version 1 profile overrates slow fading, and earns little now: fit a new one")
    if 0 < total < 1.2 * needed:
        advice.append(f"at this rate a key takes about {math.ceil(1.2 * needed / total * rows)} rows")
    if profile and not profile.calibration_rows and total:
        advice.append(NEEDS_PROFILE)
    if profile and profile.width == 1:
        advice.append("CSI holds several components in each probe, where a signal strength holds one")
    return advice
