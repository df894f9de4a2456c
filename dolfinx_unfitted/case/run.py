"""Running a case to its folder of results, and taking it up again."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from dolfinx_unfitted._memory import peak_memory
from dolfinx_unfitted.case.folder import CHECKPOINT, Folder
from dolfinx_unfitted.case.results import Results
from dolfinx_unfitted.case.stopping import Stop, Watch
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.io import checkpoint
from dolfinx_unfitted.io.files import release
from dolfinx_unfitted.solver.observers import Callback

__all__ = ["Run", "unfinished_notes"]

# Between two looks at the clock, the signals and the stop file, which need all ranks.
_POLL_SECONDS = 0.1
# The keys that a resumed run may change.
_FREE_KEYS = {"output.animation", "output.checkpoint_minutes", "output.traces"}


def unfinished_notes(study: Study, folder: Folder) -> dict[str, Any] | None:
    """The notes of the run to resume, or None if that has finished. Collective.

    They have no history if it was killed before its first checkpoint.
    """
    if folder.holds(CHECKPOINT):
        where = folder / CHECKPOINT
        notes = checkpoint.read_header(study.comm, where)["notes"] or {"settings": {}}
    else:
        where, notes = folder.path, folder.read_record()
    before, now = dict(_leaves(notes["settings"])), dict(_leaves(study.case.settings()))
    # Keys that only a later release knows are no change.
    for key in before or now:
        if key not in _FREE_KEYS and before.get(key) != now.get(key):
            raise ValueError(
                f"{where} is from another case, with {key} = {before.get(key)!r:.70}, not "
                f"{now.get(key)!r:.70}: restore that, or start anew with --overwrite"
            )
    return None if notes.get("status") == "finished" else notes


class Run:
    """A study that is ready to step. Collective, as are its methods.

    Args:
        study: The study.
        folder: Where the results go. Those already there are left alone until `complete`.
        history: To resume from the folder's checkpoint, the history in its notes.

    Attributes:
        simulation: The run.
    """

    def __init__(self, study: Study, folder: Folder, history: list[list[float]] | None) -> None:
        self._study, self._folder, self._resumes = study, folder, history is not None
        self._settings, self._results = study.case.settings(), Results(study, folder, history or [])
        callbacks: list[Callback] = [self._results.receivers, self._results]
        if self._resumes:
            self.simulation = checkpoint.load_checkpoint(
                study.problem, folder / CHECKPOINT, callbacks=callbacks
            )
        else:
            self.simulation = study.start(callbacks)

    def complete(self, watch: Watch, report: Callable[[], None]) -> Stop | None:
        """Step to the end, or until there is a reason to stop, and write the results.

        Args:
            watch: What finds such a reason.
            report: Called several times a second.
        """
        with watch:
            self._folder.drop_drafts()
            if not self._resumes:
                self._folder.clear()
            self._record("running")
            try:
                self._results.draw_mesh()
                stop = self._step(watch, report)
                self._write_traces()
                self._results.draw_histories()
            except (FloatingPointError, OSError):
                for salvage in (partial(self._record, "failed"), self._write_traces):
                    with suppress(OSError):  # the disk may be full
                        salvage()
                raise
            self._record("interrupted" if stop else "finished")
            self._folder.drop_stop_file()
            if not stop:
                self._folder.drop_checkpoint()
        return stop

    def _step(self, watch: Watch, report: Callable[[], None]) -> Stop | None:
        simulation, comm = self.simulation, self._study.comm
        interval = 60 * self._study.case.output.checkpoint_minutes
        saved, stride, slowest, saving = time.monotonic(), 1, 0.0, 0.0
        while True:
            began = time.monotonic()
            for _ in range(stride):
                simulation.step()
                if simulation.finished:
                    return None
            now = time.monotonic()
            looks = comm.allgather((watch.look(slowest + 2 * saving), now - began, now - saved))
            stops, spent, unsaved = zip(*looks, strict=True)
            stop, pause = max(filter(None, stops), default=None), max(spent)
            stride = max(1, min(2 * stride, int(stride * _POLL_SECONDS / max(pause, 1e-9))))
            slowest = max(slowest, pause)
            report()
            if stop or max(unsaved) >= interval:
                notes = {
                    "settings": self._settings,
                    "history": self._results.history,
                    "version": self._study.edition,
                }
                checkpoint.write_checkpoint(simulation, self._folder / CHECKPOINT, notes)
                saved = time.monotonic()
                saving = saved - now
            if stop:
                return stop

    def _write_traces(self) -> None:
        self.simulation.update_receivers()
        self._results.write_traces()

    def _record(self, status: str) -> None:
        study, simulation = self._study, self.simulation
        self._folder.write_record(
            {
                "version": study.edition,
                "release": release(),
                "case": study.path.name,
                "status": status,
                "t": simulation.t,
                "steps": simulation.num_steps,
                "ranks": study.comm.size,
                "peak_memory": peak_memory(study.comm),
                "chosen": {
                    "corners": study.frame.padded.tolist(),
                    "cells": [int(n) for n in study.cells],
                    "degree": int(study.degree),
                    "refine": {name: int(level) for name, level in study.refine.items()},
                    "unknowns": study.problem.num_unknowns,
                    "scheme": simulation.scheme,
                    "mass_scaling": simulation.mass_scaling,
                    "time_step": simulation.time_step,
                    "sample_interval": study.sample_interval,
                },
                "settings": self._settings,
            }
        )


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The values in nested settings, each with its path. Lists of tables count from 1."""
    if isinstance(value, dict):
        yield key, "a table"
        for name, inner in value.items():
            yield from _leaves(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield key, f"{len(value)} table(s)"
        for k, inner in enumerate(value, 1):
            yield from _leaves(inner, f"{key}[{k}]")
    else:
        yield key, value
