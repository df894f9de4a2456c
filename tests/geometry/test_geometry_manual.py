"""The examples in the manual's page on shapes run."""

import re
from pathlib import Path

PAGE = Path(__file__).resolve().parents[2] / "docs" / "geometry.md"


def test_every_region_of_each_example_gets_cells():
    scope = {}
    examples = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        exec(example, scope)
        assert len(set(scope["mesh"].induced.regions)) == 1 + len(scope["regions"])
