"""The examples in the manual's page on FEniCSx run, one after the other."""

import re
from pathlib import Path

import numpy as np
import pytest

PAGE = Path(__file__).resolve().parents[2] / "docs" / "fenicsx.md"


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_examples():
    scope = {}
    for example in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        exec(example, scope)
    assert scope["crossing"] == pytest.approx(np.pi / 4, rel=1e-10)
    assert abs(scope["receivers"].pressure).max() > 0.01
    assert scope["stepper"].energy() > 0
