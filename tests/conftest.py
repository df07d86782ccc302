import os
import sysconfig

import pytest
from hypothesis import HealthCheck, settings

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
