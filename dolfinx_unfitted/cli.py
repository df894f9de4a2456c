"""The command ``dolfinx-unfitted``. Under MPI every rank runs it, and rank 0 speaks."""

import gc
import math
import signal
import sys
import time
import traceback
import warnings
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib.resources import files
from io import StringIO
from pathlib import Path
from typing import Annotated, Any

from mpi4py import MPI

import typer

from dolfinx_unfitted._abort import abort, all_ranks_end
from dolfinx_unfitted._communicators import duplicate
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.case import resources
from dolfinx_unfitted.case.costs import explain
from dolfinx_unfitted.case.folder import Folder
from dolfinx_unfitted.case.resuming import stored_run
from dolfinx_unfitted.case.run import Run
from dolfinx_unfitted.case.stopping import Watch, seconds_in
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.case.trial import seconds_to_step
from dolfinx_unfitted.case.verify import finer_study, stored_traces, verify
from dolfinx_unfitted.io.files import release
from dolfinx_unfitted.solver.progress import Progress, duration_text
from dolfinx_unfitted.solver.simulation import Simulation

__all__ = ["main"]

_PROGRAM = "dolfinx-unfitted"
_EXPECTED = (ValueError, OSError, MemoryError, FloatingPointError)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_Case = Annotated[Path, typer.Argument(metavar="CASE", help="The case file.", show_default=False)]
_Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FOLDER", help="For the results; by default CASE_results."
    ),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(_PROGRAM, release())
        raise typer.Exit


def _wall_time(text: str) -> float:
    try:
        return seconds_in(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the release and exit.")
    ] = False,
) -> None:
    """Acoustic waves through curved interfaces, from a case file and with no meshing."""


@app.command()
def example(
    path: Annotated[Path, typer.Argument(metavar="[CASE]", help="A new file.")] = Path("case.toml"),
) -> None:
    """Write a commented case file to start from."""
    with collective(comm := _world()):
        if comm.rank == 0:
            if path.exists():
                raise ValueError(f"{path} exists: give another name, as in `example other.toml`")
            with path.open("xb") as file:
                file.write(files("dolfinx_unfitted.case").joinpath("example.toml").read_bytes())
    print(f"Wrote {path}. Next: {_PROGRAM} run {path}")


@app.command()
def check(case: _Case, output: _Output = None) -> None:
    """Validate a case, say what its run will cost, and draw its mesh to check.png."""
    study = Study(_world(), case)
    resources.needs_of_grid(study)
    folder, needs = Folder(study, output), resources.needs_of_mesh(study)
    with collective(study.comm):
        if study.comm.rank == 0:
            from dolfinx_unfitted.case.pictures import draw_mesh

            draw_mesh(folder / "check.png", study)
    simulation, seconds = seconds_to_step(study)
    ranks = f"{study.comm.size} rank{'s' * (study.comm.size > 1)}"
    _describe(study, simulation, needs)
    print(f"time       about {duration_text(seconds)} of stepping on {ranks}")
    for cost, reason in explain(study, simulation):
        print(f"why        The {cost} {reason}.")
    print(f"picture    {folder / 'check.png'}")


@app.command()
def run(
    case: _Case,
    output: _Output = None,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume", help="Go on with a run that was stopped or killed, or to a later end."
        ),
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the results of an earlier run.")
    ] = False,
    wall_time: Annotated[
        float | None,
        typer.Option(
            metavar="TIME",
            parser=_wall_time,
            help="Stop with a checkpoint before this much time has passed, such as 1:30:00 or 90m.",
            show_default=False,
        ),
    ] = None,
    progress: Annotated[
        bool | None,
        typer.Option(
            help="Show a bar, or nothing. By default a terminal gets a bar, and a log lines.",
            show_default=False,
        ),
    ] = None,
    verified: Annotated[
        bool,
        typer.Option("--verify", help="Then estimate the traces' error, by a finer second run."),
    ] = False,
) -> None:
    """Run a case. Ctrl-C, SIGTERM or a file named STOP in its folder ends it with a checkpoint."""
    if resume and overwrite:
        raise ValueError("--resume and --overwrite exclude each other: choose one")
    began, study = time.monotonic(), Study(_world(), case)
    resources.needs_of_grid(study)
    finer = finer_study(study) if verified else None
    with Folder(study, output) as folder:
        present = folder.result_sizes()
        if present and not (resume or overwrite):
            raise ValueError(
                f"{folder.path} already holds results: pass --resume to go on with them, "
                "--overwrite to replace them, or --output for another folder"
            )
        stored = stored_run(study, folder) if resume else None
        if resume and not stored:
            print(f"The run in {folder.path} has finished already.")
            if finer:
                print(verify(finer, folder, stored_traces(study, folder), progress))
            return
        study = stored.grid_of(study) if stored else study
        needs = resources.needs_of_mesh(study)
        resources.require_disk(study.comm, folder.path, needs.disk - sum(present))
        if study.first_end < study.case.time.end:
            print(f"The grid stays as it was chosen for the first end, t = {study.first_end:g} s.")
        while True:
            ready = Run(study, folder, stored)
            simulation = ready.simulation
            _describe(study, simulation, needs)
            if resume:
                print(
                    f"Resuming at t = {simulation.t:.6g} s, step {simulation.num_steps}.",
                    flush=True,
                )
            with Progress(simulation, study.comm.rank == 0 and progress) as shown:
                stop = ready.complete(Watch(folder, began, wall_time or math.inf), shown.update)
            if stop or simulation.t_end == study.case.time.end:
                break
            stored = stored_run(study, folder)
        if finer and not stop:
            print(verify(finer, folder, ready.receivers, progress))
    if stop:
        print(
            f"Stopped at t = {simulation.t:.6g} s by {stop.reason}, with a checkpoint: "
            "add --resume to go on."
        )
        raise typer.Exit(stop.status)
    spent = duration_text(time.monotonic() - began)
    print(f"Finished in {spent}. The results are in {folder.path}")


def main(arguments: list[str] | None = None) -> None:
    """Run the command and exit. A fault in the input gives one line and the status 1."""
    comm = _world()
    if arguments is None:  # the process is ours, and what it has imported is never garbage
        gc.freeze()
    # KeyboardInterrupt would not reach a rank that waits in MPI, and there is nothing to save yet.
    interrupt = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings())
            warnings.showwarning = _show_warning
            if comm.rank > 0:
                stack.enter_context(redirect_stdout(StringIO()))
                stack.enter_context(redirect_stderr(StringIO()))
            app(arguments, prog_name=_PROGRAM)
    except Exception as error:
        together = all_ranks_end()
        if not isinstance(error, _EXPECTED):
            traceback.print_exc()
        elif comm.rank == 0 or not together:
            print("error:", _one_line(error), file=sys.stderr, flush=True)
        if not together:
            abort()
        sys.exit(1)
    finally:
        signal.signal(signal.SIGINT, interrupt or signal.SIG_DFL)


def _world() -> MPI.Comm:
    return duplicate(MPI.COMM_WORLD)


def _one_line(error: object) -> str:
    if isinstance(error, MemoryError) and "memory" not in str(error):  # a library's own words
        return f"out of memory ({error}): make the case smaller, or use more machines"
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    return " ".join(str(error).splitlines()) or type(error).__name__


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print("warning:", _one_line(message), file=sys.stderr, flush=True)


def _describe(study: Study, simulation: Simulation, needs: resources.Needs) -> None:
    grid = f"{study.cells[0]} x {study.cells[1]} cells of degree {study.degree}"
    mass = "a scaled mass" if simulation.mass_scaling else "the unscaled mass"
    steps = f"about {round(simulation.expected_steps):,} of {simulation.time_step:g} s"
    print(
        f"grid       {grid}",
        *(f"{n!r} with refine = {k}" for n, k in study.refine.items() if k),
        sep=", ",
    )
    if study.mesh.tidied:
        print(f"outlines   {study.mesh.tidied}")
    print(f"unknowns   {study.problem.num_unknowns:,}")
    print(f"steps      {steps}, by the {simulation.scheme.capitalize()} scheme, with {mass}")
    print(f"memory     about {resources.bytes_text(needs.memory)}")
    print(f"disk       about {resources.bytes_text(needs.disk)}", flush=True)
