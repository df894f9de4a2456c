"""The group `Steps` of a VTKHDF file, kept so that VTK can read it at any moment.

VTK copies all of the dataset `Values`, the times, into room for `NSteps` of them, and crashes if
there are more. So that dataset grows with the steps, and is never the longer of the two.
"""

from pathlib import Path
from typing import Any

import numpy as np

__all__ = ["copy_steps", "count_step", "keep_steps", "reserve_steps", "room", "times"]

_ROWS_AT_ONCE = 2**20


def reserve_steps(root: Any, components: dict[str, int], count: int, num_steps: int) -> None:
    """Set aside room for the steps of some fields, with so many components at `count` points."""
    steps, zeros = root.create_group("Steps"), np.zeros(num_steps, dtype=np.int64)
    steps.attrs["NSteps"] = 1
    steps["NumberOfParts"] = zeros + 1
    steps["PartOffsets"] = steps["PointOffsets"] = zeros
    steps["CellOffsets"] = steps["ConnectivityIdOffsets"] = zeros[:, None]
    steps["Values"] = _growing(steps, np.zeros(1))
    for name in root["CellData"]:
        steps[f"CellDataOffsets/{name}"] = zeros
    for name, size in components.items():
        steps[f"PointDataOffsets/{name}"] = count * np.arange(num_steps)
        shape = (count * num_steps, size) if size > 1 else (count * num_steps,)
        # The first write claims all of the room, without filling it.
        root.create_dataset(f"PointData/{name}", shape, float)[-1] = 0


def copy_steps(path: Path, root: Any, count: int) -> None:
    """Copy the first steps of a file into the room that another has set aside."""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        steps = file["VTKHDF/Steps"]
        for name, values in file["VTKHDF/PointData"].items():
            end = count * len(values) // room(steps)
            for start in range(0, end, _ROWS_AT_ONCE):
                rows = slice(start, min(start + _ROWS_AT_ONCE, end))
                root["PointData"][name][rows] = values[rows]
        root["Steps/Values"].resize((count,))
        root["Steps/Values"][:] = times(steps)[:count]


def room(steps: Any) -> int:
    """The number of steps that have been set aside."""
    return len(steps["NumberOfParts"])


def times(steps: Any) -> np.ndarray:
    """The times of the steps that are whole."""
    return steps["Values"][: steps.attrs["NSteps"]]


def count_step(steps: Any, step: int, t: float) -> None:
    """Show readers a step, whose fields have been written."""
    values, file = steps["Values"], steps.file
    file.flush()
    steps.attrs.modify("NSteps", step + 1)
    file.flush()
    values.resize((step + 1,))
    values[step] = t
    file.flush()


def keep_steps(steps: Any, count: int) -> None:
    """Hide all but the first steps from readers."""
    if steps["Values"].chunks:
        steps["Values"].resize((count,))
    else:  # the first release gave it its full length from the start
        values = _growing(steps, steps["Values"][:count])
        steps.file.flush()
        del steps["Values"]
        steps["Values"] = values
    steps.file.flush()
    steps.attrs.modify("NSteps", count)
    steps.file.flush()


def _growing(steps: Any, values: np.ndarray) -> Any:
    """A dataset of times with room for all steps in one chunk, so that it grows in place."""
    shape = (room(steps),)
    return steps.create_dataset(None, data=values, maxshape=shape, chunks=shape)
