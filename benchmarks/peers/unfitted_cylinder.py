"""The cylinder in dolfinx-unfitted."""

from functools import partial

import unfitted
from harness import CYLINDER, main
from unfitted import Tuning

TUNED = {
    "1e-2": Tuning(6, 38),
    "1e-4": Tuning(7, 54),
    "1e-6": Tuning(8, 74),
}

set_up = partial(unfitted.set_up, CYLINDER, initial_pressure=CYLINDER.exact.initial)

if __name__ == "__main__":
    main(CYLINDER, set_up, TUNED)
