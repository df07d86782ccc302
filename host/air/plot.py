"""Draws a run: the readings, the ledger and the keys over time."""

import numpy as np
from matplotlib.figure import Figure

from ...codegen.formats.files import StrPath
from ..studies.figures import save_figure
from .journal import ROLES
from .rows import shared_probes
from .run import Run


def plot_run(run: Run, path: StrPath) -> None:
    """Of the first board's links. One channel stands for all, since each fades in its own way."""
    journal, links = run.journal, run.journal.links_of(0)
    figure = Figure(figsize=(11, 8), layout="constrained")
    readings, ledger, keys = figure.subplots(3, 1, sharex=True)
    names = [name for name in shared_probes(*journal.probes) if name[0] in links]
    channel = journal.probes[0][names[0]].channel if names else 0
    names = [name for name in names if journal.probes[0][name].channel == channel]
    seconds = [journal.probe_seconds[name] for name in names]
    for role, rows in zip(ROLES, journal.probes, strict=True):
        readings.plot(seconds, [rows[name].dbm for name in names], ".-", lw=1, label=role)
    if run.eve and not run.replay:
        overheard = run.eve.readings()
        readings.plot(seconds, [overheard[name] for name in names], lw=0.7, color="#aaaaaa", zorder=0, label="Eve")
    readings.set(title=f"RSSI at {2400 + channel} MHz", ylabel="dBm")
    readings.legend(loc="lower right", ncols=3)
    balances = [(0.0, 0), *((time, bits) for time, address, bits in journal.balances if address in links)]
    ledger.step(*zip(*balances, strict=True), where="post", color="#d55e00")
    ledger.set(title="Alice's ledger", ylabel="secret bits towards the next key")
    agreed = [each.seconds for (address, _), each in journal.exchanges.items() if each.agreed and address in links]
    keys.step([0, *agreed, run.seconds], [*np.arange(len(agreed) + 1), len(agreed)], where="post", color="#009e73")
    keys.set(title="keys that both sides hold", xlabel="simulated seconds", xlim=(0, run.seconds))
    save_figure(figure, path)
