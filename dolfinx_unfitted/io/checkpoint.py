"""Checkpoints that any number of ranks can resume.

A checkpoint is a header, which says how to start the same run again; the decisions that its problem
was built by; and the arrays that its stepper carries, with a label for each unknown. Rank 0 alone
touches the file, and passes a bounded number of rows at a time.
"""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.decisions import Decisions
from dolfinx_unfitted.io.files import release, replacing, writing_hdf5
from dolfinx_unfitted.io.fingerprint import difference, fingerprint, first_copies
from dolfinx_unfitted.io.readers.text import FileFormatError
from dolfinx_unfitted.legacy.rules import as_released
from dolfinx_unfitted.solver.observers import Callback, Labelled
from dolfinx_unfitted.solver.options import Options
from dolfinx_unfitted.solver.problem import AcousticProblem, start_again
from dolfinx_unfitted.solver.receivers import Receivers
from dolfinx_unfitted.solver.replay import become, replayed
from dolfinx_unfitted.solver.run import Run
from dolfinx_unfitted.solver.simulation import Simulation, run_of
from dolfinx_unfitted.solver.solution import Solution

__all__ = [
    "load_checkpoint",
    "read_decisions",
    "read_header",
    "resume",
    "save_checkpoint",
    "write_checkpoint",
]

_FORMAT, _VERSION = "dolfinx-unfitted checkpoint", 4
_VALUES_AT_ONCE = 2**19


def save_checkpoint(simulation: Simulation | Solution, path: str | Path) -> None:
    """Store a run between two of its steps or at its end, or a solution alone. Collective.

    A file that is already there is replaced only once the new one is whole.
    """
    run = Run.ended_in(simulation) if isinstance(simulation, Solution) else run_of(simulation)
    write_checkpoint(run, Path(path), None)


def load_checkpoint(
    problem: AcousticProblem, path: str | Path, *, callbacks: Sequence[Callback] = ()
) -> Simulation:
    """Take up a stored run, with its end, scheme and step, on any number of ranks. Collective.

    A solution that was stored alone comes back as a finished run that had no callbacks. If this
    release would choose another grid or fit for the problem, the problem takes on the stored ones.

    Args:
        problem: The same problem as before, with the sources that the run had last.
        path: What `save_checkpoint` wrote.
        callbacks: Callbacks with the same times as before. `Receivers` get their traces so far
            back. The others are called only at the times that are still to come.

    Raises:
        ValueError: If the file is damaged, or is that of another run.
    """
    if not isinstance(problem, AcousticProblem):
        raise ValueError(f"problem is {problem!r:.80}: write load_checkpoint(problem, path).")
    decisions = read_decisions(problem.mesh.comm, path := Path(path))
    try:
        then = replayed(problem, decisions) if decisions else as_released(problem)
    except (ValueError, MemoryError):  # then it is another problem, as `resume` will say
        then = problem
    simulation = resume(then, path, callbacks)
    become(problem, then)
    return simulation


def resume(problem: AcousticProblem, path: Path, callbacks: Sequence[Callback]) -> Simulation:
    """Take up a stored run, on a problem that was built by its decisions. Collective."""
    header = read_header(comm := problem.mesh.comm, path)

    def refuse(part: str) -> FileFormatError:
        writer = header["release"]
        remedy = "restore them" if writer == release() else f"resume with release {writer}"
        return FileFormatError(f"{path} is from a run with other {part}: {remedy}, or start anew.")

    if header["unknowns"] != problem.num_unknowns:
        raise refuse(f"unknowns ({header['unknowns']}, not {problem.num_unknowns})")
    # Version 1 knew no mass scaling, and took a subclass of Receivers for a plain callback.
    options = Options(**{"mass_scaling": False} | header["options"])
    if header["version"] == 1 and isinstance(callbacks, Sequence):
        callbacks = [c if type(c) is Receivers else _as_plain(c) for c in callbacks]
    try:
        simulation = start_again(
            problem, float(header["t_end"]), options, callbacks, header.get("t_begin", 0.0)
        )
    except ValueError as error:
        raise FileFormatError(
            f"{path} does not suit this problem or its callbacks. {error}"
        ) from error
    run = run_of(simulation)
    if part := difference(header["fingerprint"], fingerprint(run, header["num_steps"])):
        raise refuse(part)
    # Earlier releases did not store these. A missing callback shows in the arrays.
    for stored, own in zip(header.get("gathered", []), run.identities, strict=False):
        if stored != own:
            raise refuse(f"callbacks ({stored:.80}, not {own:.80})")

    if not header.get("has_wavelets", True):
        run.wavelets = [None]
    run.skip_to(header["num_steps"], header.get("finished", False))
    arrays = dict(run.arrays())
    if {name: len(entry.array) for name, entry in arrays.items()} != header["arrays"]:
        raise refuse("arrays")
    with ExitStack() as stack:
        with collective(comm), _reading(path):
            file = stack.enter_context(_open(path)) if comm.rank == 0 else None
        for name, entry in arrays.items():
            if not _fill(comm, entry, _rows(comm, path, file, name)):
                raise refuse("unknowns or receivers")
    simulation.update_receivers()
    with warnings.catch_warnings(action="ignore"):  # the stored run has given them
        run.finish()
    return simulation


def write_checkpoint(run: Run, path: Path, notes: Any) -> None:
    """Store a run, and in its header any notes that JSON can hold. Collective."""
    comm, arrays, d = run.comm, dict(run.arrays()), run.representation.discretisation
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "release": release(),
        "t_begin": run.begin,
        "t": min(run.reach, run.t_end),
        "t_end": repr(run.t_end),
        "finished": not run.pending,
        "num_steps": run.stepper.num_steps,
        "has_wavelets": None not in run.wavelets,
        "options": asdict(run.options),
        "unknowns": d.equations.pressure.dofmap.num_global,
        "fingerprint": fingerprint(run, run.stepper.num_steps),
        "arrays": {name: len(entry.array) for name, entry in arrays.items()},
        "gathered": run.identities,
        "notes": notes,
    }
    text = json.dumps(header, default=np.generic.item).encode()
    with ExitStack() as stack:
        with collective(comm):
            file = None
            if comm.rank == 0:
                with ExitStack() as opening:
                    draft = opening.enter_context(replacing(path, durable=True))
                    # From this version on, HDF5 keeps checksums of its own structure.
                    file = opening.enter_context(writing_hdf5(draft, "w", libver="v110"))
                    for key, data in {"header": text, "decisions": d.decisions.packed}.items():
                        file.create_dataset(key, data=np.frombuffer(data, "u1"), fletcher32=True)
                    stack.push(opening.pop_all())
        for name, entry in arrays.items():
            _write(comm, file, name, entry)
        with collective(comm):
            stack.close()


def read_header(comm: MPI.Comm, path: Path) -> dict[str, Any]:
    """What a checkpoint says of itself. Collective."""
    header = None
    with collective(comm):
        if comm.rank == 0:
            if not path.is_file():
                raise FileFormatError(f"There is no checkpoint {path}.")
            with _reading(path), _open(path) as file:
                header = json.loads(file["header"][:].tobytes())
                kind, version, writer = header["format"], header["version"], header["release"]
            if kind != _FORMAT or version not in range(1, _VERSION + 1):
                raise FileFormatError(
                    f"{path} has version {version} of the format, and this release reads up to "
                    f"{_VERSION}: resume with release {writer}."
                )
    return comm.bcast(header)


def read_decisions(comm: MPI.Comm, path: Path) -> Decisions | None:
    """Those that a checkpoint's problem was built by; None before version 4. Collective."""
    decisions = None
    if read_header(comm, path)["version"] >= 4:
        with collective(comm), _reading(path):
            if comm.rank == 0:
                with _open(path) as file:
                    decisions = Decisions.unpack(file["decisions"][:].tobytes())
    return comm.bcast(decisions)


def _as_plain(callback: Any) -> Callback:
    if not isinstance(callback, Receivers):
        return callback
    plain: Any = partial(callback)
    plain.times = callback.times
    return plain


def _open(path: Path) -> Any:
    import h5py

    return h5py.File(path, "r", locking=False)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise FileFormatError(f"cannot read {path}: Permission denied") from None
    except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise FileFormatError(
            f"{path} is cut short, damaged or no checkpoint: restore it from a copy, or start anew."
        ) from error


def _write(comm: MPI.Comm, file: Any, name: str, entry: Labelled) -> None:
    """Write one row for each distinct label."""
    mine, width = np.flatnonzero(first_copies(comm, entry.labels)), len(entry.array)
    counts, batch, end = comm.allgather(len(mine)), _batch(width), 0
    with collective(comm):
        if file:
            shapes = {"labels": (sum(counts),), "values": (sum(counts), width)}
            for (key, shape), kind in zip(shapes.items(), (np.int64, float), strict=True):
                chunks = (min(batch, shape[0]), *shape[1:]) if all(shape) else None
                checked = chunks is not None
                file.create_dataset(f"{name}/{key}", shape, kind, chunks=chunks, fletcher32=checked)
    share = -(-batch // comm.size)
    for start in range(0, max(counts), share):
        part = mine[start : start + share]
        parts = comm.gather((entry.labels[part], entry.array[:, entry.columns[part]].T))
        with collective(comm):
            if parts:
                labels, values = map(np.concatenate, zip(*parts, strict=True))
                rows, end = slice(end, end + len(labels)), end + len(labels)
                file[name]["labels"][rows], file[name]["values"][rows] = labels, values


def _rows(comm: MPI.Comm, path: Path, file: Any, name: str) -> Iterator[tuple[np.ndarray, ...]]:
    """The labels and values of an array, in batches that all ranks get."""
    start = 0
    while True:
        part = None
        with collective(comm), _reading(path):
            if file:
                rows = slice(start, start + _batch(file[name]["values"].shape[1]))
                part = file[name]["labels"][rows], file[name]["values"][rows]
        labels, values = comm.bcast(part)
        if not len(labels):
            return
        start += len(labels)
        yield labels, values


def _fill(comm: MPI.Comm, entry: Labelled, rows: Iterator[tuple[np.ndarray, ...]]) -> bool:
    """Copy in the rows with this rank's labels. Returns whether every rank found all of its own."""
    order = np.argsort(entry.labels)
    known, found = entry.labels[order], 0
    for labels, values in rows:
        if len(known):
            at = np.minimum(np.searchsorted(known, labels), len(known) - 1)
            mine = known[at] == labels
            entry.array[:, entry.columns[order[at[mine]]]] = values[mine].T
            found += int(mine.sum())
    return comm.allreduce(found == len(known), MPI.LAND)


def _batch(width: int) -> int:
    return max(_VALUES_AT_ONCE // max(width, 1), 1)
