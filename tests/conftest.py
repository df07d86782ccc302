import fcntl
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parents[1]

os.environ["PATH"] += os.pathsep + sysconfig.get_path("scripts")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI every tool is installed, so a skip is a failure. Only the real captures may be absent."""
    report = yield
    if report.skipped and os.environ.get("FADEKEY_REQUIRE_TOOLS") and "shared/traces" not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"skipped, which CI does not allow: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def not_source(folder, names):
    made_here = {"build", "dist"} if Path(folder) == ROOT else set()
    return made_here | shutil.ignore_patterns(".*", "*.egg-info", "__pycache__")(folder, names)


@pytest.fixture(scope="session")
def wheel_program(tmp_path_factory):
    """The `fadekey` program of a wheel, in an environment of its own. The wheel is built from the sdist.

    Parallel test processes share it: the one that gets the lock first does the work.
    """
    folder = tmp_path_factory.getbasetemp()
    folder = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "wheel"
    folder.mkdir(exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "clean/bin/fadekey").exists():
            shutil.copytree(ROOT, folder / "source", ignore=not_source)
            subprocess.run([sys.executable, "-m", "build", "--outdir", "dist", "source"], cwd=folder, check=True)
            shutil.rmtree(folder / "source")
            subprocess.run([sys.executable, "-m", "venv", "clean"], cwd=folder, check=True)
            subprocess.run(
                [folder / "clean/bin/pip", "install", "--no-compile", *folder.glob("dist/*.whl")], check=True
            )
    return folder / "clean/bin/fadekey"
