"""The error of a finished run's traces, from a second run with a tenth of the accuracy."""

import math
import warnings
from functools import partial

import numpy as np

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.case.folder import Folder
from dolfinx_unfitted.case.resources import needs_of_grid
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.model.rules import finer_accuracy, finer_degree
from dolfinx_unfitted.solver.receivers import Receivers, relative_errors

__all__ = ["finer_study", "stored_traces", "verify"]


def finer_study(study: Study) -> Study:
    """The study of the second run, or an error if there can be none. Collective."""
    if study.case.mesh.cells:
        raise ValueError("--verify chooses a finer grid: give mesh.accuracy instead of mesh.cells")
    if not study.stations.names:
        raise ValueError("--verify compares traces: add [[receivers]] to the case")
    again = partial(
        Study, study.comm, study.path, accuracy=finer_accuracy(study.case.mesh.accuracy)
    )
    if degree := finer_degree(study.design, (finer := again()).design):
        finer = again(degree=degree)
    needs_of_grid(finer)
    return finer


def stored_traces(study: Study, folder: Folder) -> Receivers:
    """Receivers with the traces that a run has left in a folder, on rank 0. Collective."""
    if not folder.holds("traces.npz"):
        raise ValueError(
            f"{folder.path} has no traces.npz to verify: run with --overwrite and --verify"
        )
    with collective(study.comm):
        traces = dict(np.load(folder / "traces.npz")) if study.comm.rank == 0 else {}
    receivers = Receivers(study.receivers().points, study.comm.bcast(traces.get("times")))
    receivers.pressure = traces.get("pressure", receivers.pressure)
    return receivers


def verify(finer: Study, folder: Folder, first: Receivers, progress: bool | None) -> str:
    """Add the error of each trace to the folder's record, and return a line on them. Collective."""
    second = Receivers(first.points, first.times)
    with warnings.catch_warnings(action="ignore"):  # the first run has given them
        finer.problem.solve(finer.case.time.end, callbacks=[second], progress=progress)
    errors = finer.comm.bcast(relative_errors(first.pressure, second.pressure))
    values = (error if error < math.inf else None for error in errors.tolist())
    folder.add_to_record("estimated_error", dict(zip(finer.stations.labels, values, strict=True)))
    worst, asked = int(errors.argmax()), finer.case.mesh.accuracy
    return (
        f"error      about {errors[worst]:.1e} at most, at {finer.stations.labels[worst]!r}, and "
        f"{np.median(errors):.1e} at the median receiver, where {asked:g} was asked"
    )
