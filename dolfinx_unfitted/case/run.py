"""Running a case to its folder of results, and taking it up again."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from dolfinx_unfitted._memory import peak_memory
from dolfinx_unfitted.case.folder import CHECKPOINT, FINAL_STATE, Folder
from dolfinx_unfitted.case.maps import Maps
from dolfinx_unfitted.case.results import Results
from dolfinx_unfitted.case.resuming import Stored
from dolfinx_unfitted.case.stopping import Stop, Watch
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.io import checkpoint
from dolfinx_unfitted.io.files import release
from dolfinx_unfitted.solver.observers import Callback
from dolfinx_unfitted.solver.receivers import Receivers
from dolfinx_unfitted.solver.simulation import run_of

__all__ = ["Run"]

# Between two looks at the clock, the signals and the stop file, which need all ranks.
_POLL_SECONDS = 0.1


class Run:
    """A study that is ready to step. Collective, as are its methods.

    Args:
        study: The study.
        folder: Where the results go. Those already there are left alone until `complete`.
        stored: The run there to go on with, if any.

    Attributes:
        simulation: The run. One that was stopped short of an earlier end first goes to that.
    """

    def __init__(self, study: Study, folder: Folder, stored: Stored | None) -> None:
        self._folder, self._resumes = folder, bool(stored and stored.file)
        if not (stored and stored.file):
            self.simulation = study.start(self._callbacks(study, [], None))
            return
        callbacks = self._callbacks(stored.outputs_of(study), stored.history, stored.since)
        self.simulation = last = checkpoint.resume(study.problem, folder / stored.file, callbacks)
        if last.finished and last.t_end < study.case.time.end:
            callbacks = self._callbacks(study, stored.history, last.t_end)
            self.simulation = study.start(callbacks, last.solution())

    def _callbacks(
        self, study: Study, history: list[list[float]], since: float | None
    ) -> list[Callback]:
        """Take on a study's outputs."""
        self._study, self._settings, self._since = study, study.case.settings(), since
        self._results = Results(study, self._folder, history, since)
        self._maps = Maps(study)
        return [self._results.receivers, self._results, *self._maps.callbacks]

    @property
    def receivers(self) -> Receivers:
        """The case's receivers, whose traces come to rank 0."""
        return self._results.receivers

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
                if not stop:
                    self._maps.write(self._folder)
                    self._store(FINAL_STATE)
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
        while not simulation.finished:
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
                self._store(CHECKPOINT)
                saved = time.monotonic()
                saving = saved - now
            if stop:
                return stop
        return None

    def _store(self, name: str) -> None:
        notes = {
            "settings": self._settings,
            "history": self._results.history,
            "version": self._study.edition,
            "since": self._since,
            "first_end": self._study.first_end,
        }
        checkpoint.write_checkpoint(run_of(self.simulation), self._folder / name, notes)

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
                    "for_end": study.first_end,
                },
                "settings": self._settings,
            }
        )
