"""The paper's Example 3 in dolfinx-unfitted."""

from functools import partial

import dolfinx_unfitted as du
import unfitted
from harness import TWO_CIRCLES, main
from unfitted import Tuning

TUNED = {
    "1e-2": Tuning(3, 44),
    "1e-4": Tuning(5, 47),
    "1e-6": Tuning(6, 65),
}

set_up = partial(
    unfitted.set_up,
    TWO_CIRCLES,
    initial_pressure=TWO_CIRCLES.exact.pressure,
    sources=[du.Source(*term) for term in TWO_CIRCLES.exact.sources],
)

if __name__ == "__main__":
    main(TWO_CIRCLES, set_up, TUNED)
