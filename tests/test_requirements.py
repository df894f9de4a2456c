"""Importing the package without a suitable DOLFINx says how to get one."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("stand_in", "cause"),
    [
        ("None", "dolfinx does not import"),
        ("types.SimpleNamespace(__version__='0.9.0')", "found 0.9.0"),
    ],
)
def test_the_error_names_the_cause_and_the_remedy(stand_in, cause):
    code = f"import sys, types; sys.modules['dolfinx'] = {stand_in}\n"
    code += "import dolfinx_unfitted._requirements"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    message = run.stderr.rpartition("ImportError: ")[2]
    assert cause in message
    assert 'pip install ".[wheel]"' in message
