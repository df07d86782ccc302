"""What a capture holds, how much key it can give, and what would give more."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ....codegen.formats.errors import InputError
from ....codegen.formats.files import StrPath
from ....codegen.formats.profile_format import Profile, load_profile
from ....codegen.formats.secrecy import per_mille
from ....codegen.formats.table_format import Table, load_table
from ...coding.theory import Floats
from ..pairs.pairing import Pair, line_up, read_pair, read_side
from ..profiles import controls
from ..profiles.fitting import fit_profile
from ..profiles.forecasting import Account, Forecast, forecast
from ..profiles.halves import alone
from ..profiles.preparing import KIND_NAMES, Prepared, prepare, require_measurable, with_profile_alone
from ..readers.capture import Column
from ..readers.options import Reading
from .advice import NEEDS_PROFILE, Component, advise, components_of, projected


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
    account: Account  # where the bits go
    contexts: int
    still_bits: int | None  # debited from each 64 samples, for what the still control would earn
    eve_correlation: float | None  # measured, with its margin
    notes: list[str]
    advice: list[str]
    fitted: Profile | None = field(repr=False)
    series: tuple[Floats, Floats] = field(repr=False)  # each side's strongest component
    forecast: Forecast = field(repr=False)


@dataclass(frozen=True)
class _Controls:
    still: Pair | None
    eve: StrPath | None
    reading: Reading | None

    def measure(self, table: Table, prepared: Prepared) -> tuple[int | None, float | None]:
        """The still control's debit for 64 samples, and the eavesdropper's correlation."""
        still_bits = correlation = None
        if self.still:
            expected = forecast(table, prepared.alice, prepared.bob)
            still_bits = controls.still_bits(table, prepared.alice, expected, self.still)
        if self.eve is not None:
            hers = line_up(prepared.pair, self.eve, self.reading)
            correlation = math.ceil(1000 * controls.eve_correlation(prepared.pair, prepared.alice, *hers)) / 1000
        return still_bits, correlation


def _control_notes(still_bits: int | None, correlation: float | None) -> list[str]:
    notes = []
    if still_bits is not None:
        found = f"would earn up to {still_bits} bits in 64 samples; those are false, and are debited"
        notes.append(f"the still control {found if still_bits else 'would earn nothing, so nothing is debited for it'}")
    if correlation is not None:
        notes.append(f"the eavesdropper's samples correlate by {correlation} at most, which is debited")
    return notes


def _report(table: Table, pair: Pair, profile: Profile | None, checks: _Controls, eve_per_mille: int) -> Trace:
    one_sided = len(pair.captures) == 1
    halves = alone(pair) if one_sided else pair
    prepared = prepare(table, halves if len(halves.alice) else pair, None if one_sided else profile)
    still_bits, correlation = checks.measure(table, prepared)
    prepared = prepared.debited(0, still_bits or 0)
    expected = forecast(table, prepared.alice, prepared.bob, max(eve_per_mille, per_mille(correlation or 0)))
    total, used = expected.total, prepared.alice.profile
    skipped = [f"{capture.name} line {line}: {cause}" for capture in pair.captures for line, cause in capture.skipped]
    advice = list(pair.diagnosis if one_sided or total < 128 else ())
    if still_bits and total < 128:
        advice.append("the capture holds no more than the still control: log the channel, antenna, rate and power")
    if one_sided:
        advice.append("record the other side too: the figures here compare two halves of this one")
    else:
        advice += advise(table, prepared, expected)
    if still_bits is None and total:
        advice.append("record one side with nothing moving, and pass it as --still: only that shows a hidden schedule")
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
        averaged_rows=used.average if used else 1,
        components=components_of(prepared, expected),
        blocks=len(expected.secret),
        reconciled_bits=int(expected.reconciled.sum()),
        secret_bits=0 if one_sided else total,
        secret_bits_if_reciprocal=total if one_sided else None,
        account=expected.account(table.length),
        contexts=len(set(pair.contexts.tolist())),
        still_bits=still_bits,
        eve_correlation=correlation,
        notes=[*prepared.pair.notes, *_control_notes(still_bits, correlation)],
        advice=advice,
        fitted=None,
        series=(projected(prepared.alice)[:, 0], projected(prepared.bob)[:, 0]),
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
    still: StrPath | None = None,
    eve: StrPath | None = None,
) -> Trace:
    """Shows what a capture holds, and how much key it can give.

    Args:
        alice: One side's capture, or a file with both.
        bob: The other side's.
        alice_columns: Her measurements, by name or number, where the file leaves them unclear.
        bob_columns: His.
        context_columns: The public settings of each probe, where they are not recognised.
        reading: Settles what else the files leave unclear.
        table: A table, its file or its name.
        profile: Judge the capture with this, rather than with settings chosen for it.
        fit: Also fit a profile, with the debits for `still` and `eve` in it.
        calibration_rows: Fit to the first rows only, and judge the rest with that profile.
        eve_correlation: A correlation to assume for the eavesdropper, if it is more than the one measured.
        still: One side's recording of the same set-up with nothing moving. What it would earn is debited.
        eve: A third radio's recording of the same probes.

    Returns:
        The report. Its `fitted` is the profile, if one was asked for.

    Raises:
        InputError: A file cannot be read, the files do not belong together, or there is no profile to fit.
    """
    table, eve_per_mille = load_table(table), per_mille(eve_correlation)
    require_measurable(table)
    pair = read_pair(alice, bob, alice_columns, bob_columns, context_columns, reading)
    if len(pair.captures) == 1 and (still is not None or eve is not None):
        raise InputError("--still and --eve are judged against what two sides share: give both sides' captures")
    checks = _Controls(
        None if still is None else read_side(still, alice_columns, context_columns, reading), eve, reading
    )
    fitted = fit_profile(table, pair.rows(slice(calibration_rows))) if fit else None
    if fitted and fitted.calibration_rows < len(pair.alice):
        profile = fitted
    report = _report(table, pair, None if profile is None else load_profile(profile), checks, eve_per_mille)
    if not fitted:
        return report
    still_bits, correlation = checks.measure(table, with_profile_alone(pair, fitted))
    debit = (still_bits or 0) + (controls.eve_bits(correlation) if correlation else 0)
    notes = [f"the saved profile debits {debit} bits in 64 samples for the controls"] * (debit > 0)
    advice = [line for line in report.advice if line != NEEDS_PROFILE]
    return dataclasses.replace(report, fitted=fitted.debited(0, debit), notes=report.notes + notes, advice=advice)
