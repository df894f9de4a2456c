"""Cases that are too large are refused before the memory is taken, with the cause."""

import os
import re
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import pytest

import kills
from conftest import ENVIRONMENT
from dolfinx_unfitted import _memory
from dolfinx_unfitted.case import resources
from dolfinx_unfitted.case.study import Study
from test_cli import ROD

# A lake in degrees of longitude and latitude, taken for metres, with one short edge.
LAKE = """
domain = {corners = [[10, 50], [18, 54]], boundary = "hard"}
time = {end = 100, mass_scaling = false}
background = {obstacle = "hard"}
sources = [{position = [13, 52], wavelet = "ricker", frequency = 0.05}]
receivers = [{points = [[15, 52]]}]
output = {pictures = false}
[[regions]]
name = "lake"
shape = "polygon"
points = [[11, 51], [17, 51.2], [17.002, 51.203], [16.5, 53], [12, 53.5]]
corner_degrees = 0
rho = 1000
c = 1450
"""


def capped(folder, case, verb, kilobytes):
    (folder / "case.toml").write_text(case)
    line = f'ulimit -v {kilobytes} && exec "$0" -m dolfinx_unfitted {verb} case.toml'
    root = {"PYTHONPATH": str(Path(_memory.__file__).parents[1])}
    options = {"cwd": folder, "env": os.environ | ENVIRONMENT | root, "timeout": 300}
    return subprocess.run(
        ["sh", "-c", line, sys.executable], capture_output=True, text=True, **options
    )


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="others ignore ulimit -v")


@on_linux
@pytest.mark.long
def test_receivers_beyond_ulimit_are_refused_before_any_work(tmp_path):
    result = capped(tmp_path, ROD.replace("count = 4", "count = 150000"), "run", 2_000_000)
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert "ulimit allows 2 GB, mostly for its receivers" in result.stderr
    assert not (tmp_path / "case_results").exists()


@on_linux
@pytest.mark.long
def test_check_reports_a_huge_number_of_steps_without_storing_them(tmp_path):
    result = capped(tmp_path, LAKE, "check", 4_000_000)
    assert result.returncode == 0, result.stderr
    assert float(re.search(r"steps +about (\S+)", result.stdout)[1].replace(",", "")) > 1e6


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[8, 4]", "[4000, 2000]", "cells"),
        ("count = 4", "count = 200000", "receivers"),
        ("[output]", "[output]\nsample_interval = 1e-7", "receivers"),
    ],
)
def test_the_refusal_names_what_takes_the_memory(old, new, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(_memory, "_group_limits", lambda: [2e9])
    (tmp_path / "case.toml").write_text(ROD.replace(old, new))
    with pytest.raises(MemoryError, match=f"there is 2 GB, mostly for its {cause}"):
        resources.needs_of_grid(Study(MPI.COMM_SELF, tmp_path / "case.toml"))


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", {"job/memory.max": "3000", "job/step/memory.max": "max"}),
        ("0::/", {"memory.max": "3000"}),
        ("4:memory:/job\n3:cpu:/other", {"memory/job/memory.limit_in_bytes": "3000\n"}),
    ],
)
def test_what_a_batch_system_grants_is_the_limit(line, files, tmp_path, monkeypatch):
    for name, text in {"cgroup": line, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    assert _memory.room_of(MPI.COMM_SELF).machines == 3000


def test_the_estimate_of_the_disk_covers_a_run_and_its_checkpoints(tmp_path):
    case, folder = tmp_path / "case.toml", tmp_path / "case_results"
    case.write_text(ROD.replace("count = 4", "count = 60"))
    assert kills.command("run", case, "--wall-time", "0.001") == 0
    stored = (folder / "checkpoint.h5").stat().st_size
    assert kills.command("run", case, "--resume") == 0
    taken = 2 * stored + sum(path.stat().st_size for path in folder.iterdir())
    assert 0.9 < resources.needs_of_mesh(Study(MPI.COMM_SELF, case)).disk / taken < 2
