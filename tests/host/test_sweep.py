"""Sweeps, here and on a Dask cluster."""

import contextlib
import csv
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import distributed
import pytest
from support import ROOT, fadekey_json, reference, refused

from fadekey.host.api import construct, grid, preset, read_results, simulate, sweep
from fadekey.host.studies import SWEEP_SCHEMES, baselines
from fadekey.host.studies import sweep as sweeps


@pytest.mark.thorough
def test_every_scheme_in_its_expected_order():
    fadekey_json("sweep", "--scheme", ",".join(SWEEP_SCHEMES), "--kdr", 3e-3, "--effort", 0.04, "-o", "rates.csv")
    rows = {row["scheme"]: row for row in csv.DictReader(Path("rates.csv").read_text().splitlines())}
    bits = {scheme: float(row["key_bits"]) for scheme, row in rows.items()}
    assert bits["bch"] < bits["sp"] < bits["msp"] < bits["carried"] < bits["incremental"] < 181
    assert 28 <= bits["bch"] <= 44  # a separate estimate gives 36, and BCH sizes go in steps of 8
    assert all(
        float(row["error_high"]) <= 3e-3 and int(row["frames"])
        for scheme, row in rows.items()
        if scheme != "incremental"
    )
    assert Path("rates.png").read_bytes().startswith(b"\x89PNG")


def test_bch_sizes_are_the_textbook_ones():
    assert [63 - size for size in baselines.bch_redundancies(63)[:8]] == [63, 57, 51, 45, 39, 36, 30, 24]
    assert 255 - baselines.bch_redundancies(255)[18] == 131


def test_an_interrupted_sweep_resumes_with_the_same_results(monkeypatch):
    points, measure, calls = (
        grid(["carried", "sp"], [8, 16], [15], [4], "bdr", [0.01], effort=0.1),
        sweeps.measure_point,
        [],
    )
    sweep(points, "whole.csv")

    def interrupted(point, pool):
        calls.append(point)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return measure(point, pool)

    monkeypatch.setattr(sweeps, "measure_point", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(points, "parts.csv")
    assert len(read_results("parts.csv")) == 2
    sweep(points, "parts.csv", jobs=1)
    assert len(calls) == 5 and Path("parts.csv").read_text() == Path("whole.csv").read_text()


@pytest.mark.parametrize(("encoding", "delimiter"), [("cp1252", ";"), ("utf-16", "\t"), ("utf-8-sig", ",")])
def test_a_sweep_adds_to_a_spreadsheets_copy_and_keeps_all_of_it(encoding, delimiter):
    points = grid(["msp"], [8], [15, 20], [2], "kdr", [0.05], effort=0.05)
    expected = sweep(points, "clean.csv")
    header, first, _ = (line.replace(",", delimiter) for line in Path("clean.csv").read_text().splitlines())
    first = first.replace(".", ",") if delimiter == ";" else first
    saved = f"Büro, Mai\r\nmy note{delimiter}{header.upper()}\r\n=A1 é{delimiter}{first}".encode(encoding)
    Path("saved.csv").write_bytes(saved)
    assert sweep(points, "saved.csv") == read_results("saved.csv") == expected
    assert Path("saved.csv").read_bytes().startswith(saved)


def test_another_file_is_never_overwritten():
    Path("notes.csv").write_text("name,age\nx,3\n")
    assert "not a sweep's results" in refused("sweep", "-o", "notes.csv")
    assert Path("notes.csv").read_text() == "name,age\nx,3\n"
    assert "no scheme" in refused("sweep", "--scheme", "=cmd()")


@pytest.mark.parametrize("name", ["figure1", "figure2"])
def test_the_published_figures_are_whole_and_within_their_limits(name):
    rows = read_results(ROOT / f"docs/{name}.csv")
    assert {row.point for row in rows} == set(preset(name))
    assert all(row.error_high <= row.point.limit for row in rows)

    assert sweep([rows[0].point], "again.csv") == rows[:1]


def test_the_published_figures_are_in_line_with_the_reference():
    rows, gains = [row for name in ("figure1", "figure2") for row in read_results(ROOT / f"docs/{name}.csv")], {}
    for known in reference("operating_points")["points"]:
        for row, point in ((row, row.point) for row in rows):
            scheme = "carried" if known["decoder"] == "carried" else known["scheme"]
            same = (point.scheme, point.length, point.snr_db, 64) == (
                scheme,
                known["length"],
                known["snr_db"],
                known["list"],
            )
            if same and known[point.measure] <= 0.85 * point.limit:  # where the reference would have been accepted too
                gains[scheme, point.length, point.snr_db, point.measure] = row.key_bits - known["key_bits"]
    assert len(gains) >= 20
    assert {point: gain for point, gain in gains.items() if gain < 0} == {("msp", 64, 10, "bdr"): -2}  # as the docs say


@contextlib.contextmanager
def dask(role, *arguments):
    command = [
        sys.executable,
        "-m",
        f"distributed.cli.dask_{role}",
        *arguments,
        "--host",
        "127.0.0.1",
        "--no-dashboard",
    ]
    with subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"], stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.thorough
def test_a_cluster_gives_the_local_results_though_a_worker_stops():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    worker = "worker", address, "--nthreads", "1", "--no-nanny"
    with (
        dask("scheduler", "--port", str(port)),
        dask(*worker) as doomed,
        dask(*worker),
        distributed.Client(address, timeout=60) as client,
    ):
        client.wait_for_workers(2, timeout=60)
        stopped_at = []

        def stop_halfway():
            deadline = time.monotonic() + 120
            while (
                done := client.run_on_scheduler(
                    lambda dask_scheduler: dask_scheduler.n_tasks and len(dask_scheduler.transition_log)
                )
            ) < 400:
                if time.monotonic() > deadline:
                    return
                time.sleep(0.02)
            doomed.kill()
            stopped_at.append(done)

        thread = threading.Thread(target=stop_halfway)
        thread.start()
        remote = simulate("default", frames=400_000, scheduler=address)
        assert stopped_at
        thread.join()
        assert remote == simulate("default", frames=400_000)
        recipe = {"length": 16, "snr_db": 15, "kdr": 0.05, "effort": 0.05, "decoder": "staged"}
        assert construct(**recipe, scheduler=address).data == construct(**recipe).data
        points = grid(["sp", "msp"], [8], [10], [2], "kdr", [0.05], effort=0.05)
        assert sweep(points, "remote.csv", scheduler=address) == sweep(points, "local.csv")
