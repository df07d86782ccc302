"""Draws sweeps."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...codegen.formats.files import StrPath
from ..coding import theory
from .figures import save_figure
from .points import Point
from .results import Row

_AXES = {
    "snr_db": "SNR (dB)",
    "length": "complex samples per block, N",
    "list_size": "list size",
    "limit": "error limit",
}
_SCHEMES = {
    "incremental": ("incremental (net secret bits)", "#cc79a7", "P"),
    "carried": ("carried list", "#d55e00", "o"),
    "mspac": ("MSPAC (the paper)", "#0072b2", "s"),
    "msp": ("MSP", "#009e73", "^"),
    "sp": ("SP", "#e69f00", "v"),
    "bch": ("Gray bits, BCH", "#777777", "x"),
}


def _position(point: Point, axis: str) -> float:
    return point.length / 2 if axis == "length" else float(getattr(point, axis))


def _title(point: Point, axis: str) -> str:
    parts = {
        "length": f"N = {point.length // 2}",
        "snr_db": f"{point.snr_db:g} dB",
        "limit": f"{point.measure.upper()} ≤ {point.limit:g}",
        "list_size": f"list {point.list_size}",
    }
    return ", ".join(text for name, text in parts.items() if name != axis)


def _draw_panel(panel: Axes, rows: Sequence[Row], axis: str) -> None:
    rows = sorted(rows, key=lambda row: _position(row.point, axis))
    points = list({_position(row.point, axis): row.point for row in rows}.values())
    positions = [_position(point, axis) for point in points]
    panel.plot(positions, [theory.key_capacity(point.snr_db) for point in points], "k-", lw=1, label="key capacity")
    approximation = np.maximum([theory.normal_approximation(p.snr_db, p.length, p.limit) for p in points], 0)
    label = "normal approximation" + (" (for that KDR)" if points[0].measure == "bdr" else "")
    panel.plot(positions, approximation, "k--", lw=1, label=label)
    for scheme, (label, colour, marker) in _SCHEMES.items():
        if curve := [(_position(row.point, axis), row.key_rate) for row in rows if row.point.scheme == scheme]:
            panel.plot(*zip(*curve, strict=True), color=colour, marker=marker, ms=5, lw=1.2, mfc="none", label=label)
    if axis != "snr_db":
        panel.set_xscale("log")
        panel.set_xticks(positions, [f"{position:g}" for position in positions])
        panel.minorticks_off()
    panel.set_xlabel(_AXES[axis])
    panel.grid(alpha=0.3)


def plot_sweep(rows: Sequence[Row], path: StrPath) -> None:
    """Along the setting that takes most values, with a panel for each combination of the others."""
    axis = max(_AXES, key=lambda name: len({getattr(row.point, name) for row in rows}))
    panels: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        panels[_title(row.point, axis)].append(row)
    columns = min(len(panels), 3)
    lines = min(-(-len(panels) // columns), 12)  # the CSV file has the rest
    figure = Figure(figsize=(1.5 + 3.6 * columns, 4.4 * lines), layout="constrained")
    grid = figure.subplots(lines, columns, sharey=True, squeeze=False)
    for panel, (title, members) in zip(grid.flat, panels.items(), strict=False):
        _draw_panel(panel, members, axis)
        panel.set_title(title, fontsize=11)
    for panel in grid.flat[len(panels) :]:
        panel.set_visible(False)
    for panel in grid[:, 0]:
        panel.set_ylabel("key bits per complex sample")
    grid[0, 0].legend(fontsize=9)
    save_figure(figure, path)
