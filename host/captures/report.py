"""What a capture holds, how much key it can give, and what would give more."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...codegen.formats.files import StrPath
from ...codegen.formats.profile_format import Profile, load_profile
from ...codegen.formats.secrecy import per_mille
from ...codegen.formats.table_format import Table, load_table
from ...device.ledger import Ledger
from ..coding import theory
from ..coding.theory import Floats
from .capture import Column
from .conditioning import Forecast, Stream, forecast, levels_of
from .fitting import fit_profile
from .generic import alone
from .options import Reading
from .pairing import Pair, read_pair
from .preparing import KIND_NAMES, Prepared, autocorrelation, prepare, require_measurable


@dataclass(frozen=True)
class Component:
    correlation: float
    snr_db: float
    memory_rows: int  # until its correlation with itself falls below a half


@dataclass(frozen=True)
class Trace:
    format: str
    kind: str
    sides: int
    rows: int
    skipped_rows: int
    unpaired_rows: int
    skipped: list[str]  # the first few, with their lines
    columns: int
    measured_columns: list[str]
    context_columns: list[str]
    ignored_columns: list[str]
    column_reasons: list[Column]
    slips: int  # the places where rows were put back in step
    alignment_bits: int  # what telling those costs
    averaged_rows: int
    components: list[Component]
    blocks: int
    reconciled_bits: int
    secret_bits: int  # 0 with one side: only two sides show what is shared
    secret_bits_if_reciprocal: int | None  # with one side, a rough guess from two halves of it
    notes: list[str]
    advice: list[str]
    fitted: Profile | None = field(repr=False)
    series: tuple[Floats, Floats] = field(repr=False)  # each side's strongest component
    forecast: Forecast = field(repr=False)


def ledger_total(table: Table, expected: Forecast, prepared: Prepared, eve_per_mille: int) -> int:
    """Over the exchanges for 128-bit keys that the blocks would fill, and the last one that they would not."""
    ledger, total = Ledger(table, eve_per_mille), 0
    if prepared.alice.profile and prepared.bob.profile:
        ledger.paid_bits = prepared.alice.profile.paid_bits
        ledger.ceiling = min(prepared.alice.profile.ceiling, prepared.bob.profile.ceiling)
    for bits in expected.secret.tolist():
        ledger.blocks += 1
        if bits:
            ledger.credit(bits)
        if ledger.secret_bits >= 128 or ledger.blocks == 64:
            total += ledger.secret_bits
            ledger.void()
            ledger.blocks = 0
    return total + ledger.secret_bits


def _projected(stream: Stream) -> Floats:
    """The components before prediction, a column each."""
    readings, profile = stream.readings[:200_000].astype(np.float64), stream.profile
    if not profile:
        return readings
    values = readings[:, 0::2] + 1j * readings[:, 1::2] if profile.readings > profile.width else readings
    basis = np.frombuffer(profile.data[profile.basis_at : -4], np.int8).reshape(profile.components, -1)
    return np.asarray(levels_of(values, profile.kind) @ basis.T)


def _correlation(x: Floats, y: Floats) -> float:
    return float(np.corrcoef(x, y)[0, 1]) if len(x) > 2 and x.std() and y.std() else 0.0


def _components(prepared: Prepared, expected: Forecast) -> list[Component]:
    series = _projected(prepared.alice)
    ours, theirs = (samples.reshape(-1, series.shape[1]).astype(np.float64) for samples in expected.samples)
    components = []
    for x, y, raw in zip(ours.T, theirs.T, series.T, strict=True):
        rho = _correlation(x, y)
        memory = int(np.argmax([*(autocorrelation(raw) < 0.5), True])) if raw.std() else len(raw)
        components.append(Component(round(rho, 3), round(theory.snr_db_of(rho), 1), memory))
    return components


def advise(table: Table, prepared: Prepared, expected: Forecast, needed: int = 128) -> list[str]:
    """The main thing that holds the capture back comes first."""
    blocks, components = len(expected.secret), _components(prepared, expected)
    best = max(component.correlation for component in components)
    if not blocks:
        return [f"its {len(prepared.alice.readings)} rows do not fill one block of {table.length} samples: record more"]
    advice = []
    if (expected.debits < 0).any():
        advice.append("the source is stuck or repeats itself, and fails a health test")
    if best < 0.8:
        raw = _correlation(_projected(prepared.alice)[:, 0], _projected(prepared.bob)[:, 0])
        shared = f"too little (correlation {best:.2f})"
        if raw > best + 0.2:
            shared = f"little but a slow trend (correlation {raw:.2f}, and {best:.2f} without it)"
        advice.append(f"the two sides share {shared}: move a radio, answer each probe sooner, and number the packets")
    if best >= 0.8 and np.median(expected.debits) > np.median(expected.secret):
        advice.append("most of what the sides share is predictable from earlier probes: probe less often, or move more")
    if best >= 0.8 and 2 * np.count_nonzero(expected.reconciled) < blocks:
        advice.append("most blocks hold too little that is shared, as when the channel is still: keep moving")
    if 0 < (total := ledger_total(table, expected, prepared, 0)) < 1.2 * needed:
        advice.append(
            f"at this rate a key takes about {math.ceil(1.2 * needed / total * len(prepared.alice.readings))} rows"
        )
    if prepared.alice.profile and not prepared.alice.profile.calibration_rows and total:
        advice.append("a profile fitted to a calibration capture (trace --save-profile) can give more")
    if len(components) == 1 and prepared.alice.profile and prepared.alice.profile.width == 1:
        advice.append("CSI holds several components in each probe, where a signal strength holds one")
    return advice


def _report(table: Table, pair: Pair, profile: Profile | None, fitted: Profile | None, eve_per_mille: int) -> Trace:
    one_sided = len(pair.captures) == 1
    prepared = prepare(
        table, alone(pair) if one_sided and len(pair.alice) > 1 else pair, None if one_sided else profile
    )
    expected = forecast(table, prepared.alice, prepared.bob, eve_per_mille)
    total = max(ledger_total(table, expected, prepared, eve_per_mille) - pair.paid_bits, 0)
    skipped = [f"{capture.name} line {line}: {cause}" for capture in pair.captures for line, cause in capture.skipped]
    advice = ["record the other side too: the figures here compare two halves of this one"] if one_sided else []
    return Trace(
        format=pair.captures[0].format,
        kind=KIND_NAMES[pair.kind],
        sides=len(pair.captures),
        rows=len(pair.alice),
        skipped_rows=len(skipped),
        unpaired_rows=sum(len(capture.values) - len(pair.alice) for capture in pair.captures),
        skipped=skipped[:20],
        columns=len(pair.used),
        measured_columns=pair.names("measured"),
        context_columns=pair.names("context"),
        ignored_columns=pair.names("ignored"),
        column_reasons=list(pair.columns),
        slips=pair.slips,
        alignment_bits=pair.paid_bits,
        averaged_rows=1 << prepared.alice.profile.average_shift if prepared.alice.profile else 1,
        components=_components(prepared, expected),
        blocks=len(expected.secret),
        reconciled_bits=int(expected.reconciled.sum()),
        secret_bits=0 if one_sided else total,
        secret_bits_if_reciprocal=total if one_sided else None,
        notes=list(prepared.notes),
        advice=[*(pair.diagnosis if one_sided or total < 128 else ()), *(advice or advise(table, prepared, expected))],
        fitted=fitted,
        series=(_projected(prepared.alice)[:, 0], _projected(prepared.bob)[:, 0]),
        forecast=expected,
    )


def trace(
    alice: StrPath,
    bob: StrPath | None = None,
    *,
    alice_columns: Sequence[str] = (),
    bob_columns: Sequence[str] = (),
    context_columns: Sequence[str] = (),
    reading: Reading | None = None,
    table: Table | StrPath = "default",
    profile: Profile | StrPath | None = None,
    fit: bool = False,
    calibration_rows: int | None = None,
    eve_correlation: float = 0.0,
) -> Trace:
    """With `fit`, also fits a profile to the first `calibration_rows` (or all); the rest are then judged with it."""
    table, eve_per_mille = load_table(table), per_mille(eve_correlation)
    require_measurable(table)
    pair = read_pair(alice, bob, alice_columns, bob_columns, context_columns, reading)
    fitted = fit_profile(table, pair.rows(slice(calibration_rows))) if fit else None
    if fitted and fitted.calibration_rows < len(pair.alice):
        profile = fitted
    return _report(table, pair, None if profile is None else load_profile(profile), fitted, eve_per_mille)
