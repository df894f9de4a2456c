"""Fixtures shared by all tests."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# Where the tests, and the ranks that they start, find each other and their helpers.
FOLDERS = [ROOT, ROOT / "demos", *sorted({path.parent for path in ROOT.glob("tests/**/*.py")})]
sys.path += map(str, FOLDERS)

# Tests start more ranks than there may be cores: ask MPICH and Open MPI to put up with it.
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MPLBACKEND": "Agg",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# Sweeps and whole simulations, which `--quick` leaves out, as it does tests marked `long`.
LONG_FILES = {
    "test_boundaries",
    "test_demos",
    "test_geometry_random",
    "test_hard_geometry",
    "test_impedance",
    "test_mesh_hard",
    "test_paper",
}


def stop(process):
    """End a launcher's process group, first giving it the chance to end its ranks."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, number)
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=2)
    return "", ""


def launch(ranks, arguments, cwd=None, env=None, output=subprocess.PIPE):
    """Start Python on some ranks, which can import the package, ``demos`` and ``tests``."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpirun", path=search)
    if launcher is None:
        pytest.fail(f"there is no mpirun beside {sys.executable} or on PATH")
    folders = [*FOLDERS, os.environ.get("PYTHONPATH")]
    python_path = os.pathsep.join(str(folder) for folder in folders if folder)
    return subprocess.Popen(
        [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **ENVIRONMENT, "PYTHONPATH": python_path, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        text=True,
        start_new_session=True,
    )


@pytest.fixture(scope="session")
def standing_ranks():
    """For each number of ranks that has been asked for, its launcher and its `Ranks`."""
    yield (groups := {})
    for process, ranks in groups.values():
        ranks.close()
        try:
            assert process.wait(60) == 0
        finally:
            stop(process)


@pytest.fixture
def on_ranks(standing_ranks, tmp_path):
    """Call a module's function on several ranks: ``on_ranks(3, check, "rod")``.

    Returns what it gave on each. The ranks work in ``tmp_path``, and serve other tests afterwards:
    use ``mpirun`` for one that changes or ends its process.
    """
    from ranks import Ranks

    def start(count):
        with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address := f"{folder}/ranks")
            listener.listen(count)
            listener.settimeout(120)
            process = launch(count, [ROOT / "tests/helpers/ranks.py", address], output=None)
            standing_ranks[count] = process, None
            standing_ranks[count] = process, Ranks(listener, count)

    def call(count, function, *arguments, timeout=400):
        try:
            if count not in standing_ranks:
                start(count)
            return standing_ranks[count][1].call(tmp_path, function, arguments, timeout)
        except BaseException:
            if count in standing_ranks:
                stop(standing_ranks.pop(count)[0])
            raise

    return call


@pytest.fixture(scope="session")
def mpirun():
    """Run Python on new ranks: ``mpirun(2, script, "--flag")`` or ``mpirun(3, "-c", code)``.

    Returns the ``subprocess.CompletedProcess``, with text output. The test fails after
    ``timeout`` seconds, and on a non-zero exit unless ``check=False``.
    """

    def run(ranks, *arguments, timeout=180, check=True, cwd=None, env=None):
        process = launch(ranks, arguments, cwd, env)
        command = process.args
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            stdout, stderr = stop(process)
            pytest.fail(f"{command} still ran after {timeout} s\n{stdout}\n{stderr}")
        except BaseException:  # Ctrl-C does not reach a session of its own
            stop(process)
            raise
        if check and process.returncode:
            pytest.fail(f"{command} exited with {process.returncode}\n{stdout}\n{stderr}")
        return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)

    return run


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder. Gives its status and its output."""
    from dolfinx_unfitted import cli

    monkeypatch.chdir(tmp_path)

    def run(line, case=None):
        if case is not None:
            Path("case.toml").write_text(case)
        with pytest.raises(SystemExit) as ending:
            cli.main(line.split())
        return ending.value.code, *capsys.readouterr()

    return run


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="Run one case of each short test, in serial."
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        first = {}
        for item in items:
            is_long = item.path.stem in LONG_FILES or item.get_closest_marker("long")
            if not is_long and not {"mpirun", "on_ranks"} & set(item.fixturenames):
                first.setdefault(item.nodeid.partition("[")[0], item)
        config.hook.pytest_deselected(items=list(set(items) - set(first.values())))
        items[:] = first.values()


@pytest.fixture
def saved(tmp_path):
    """Save a text under a name, and give its path."""

    def save(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save
