"""What a folder of results holds to go on from, and whether a case may."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from dolfinx_unfitted.acoustics.decisions import Decisions
from dolfinx_unfitted.case.folder import CHECKPOINT, FINAL_STATE, Folder
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.io import checkpoint

__all__ = ["Stored", "stored_run"]

# The keys that a resumed run may change, and those that one with a later end may too.
_FREE_KEYS = {"output.animation", "output.checkpoint_minutes", "output.traces"}
_LATER_KEYS = {"time.end", "output.snapshots"}


@dataclass(frozen=True)
class Stored:
    """A run in a folder. All but the file and the decisions are the notes in its checkpoints.

    Attributes:
        file: The checkpoint or final state, or None if it was killed before it had either.
        settings: Those of its case.
        version: The edition of its defaults.
        history: That of its `Results`.
        since: The end of the run that it has gone on from, if any.
        first_end: The end for which its grid was chosen, if that is an earlier one.
        decisions: Those that its file holds, if any.
    """

    file: str | None
    settings: dict[str, Any]
    version: int = 1
    history: list[list[float]] = field(default_factory=list)
    since: float | None = None
    first_end: float | None = None
    decisions: Decisions | None = None

    def grid_of(self, study: Study) -> Study:
        """A study with the grid and the defaults that this run was made with. Collective."""
        end = self.first_end or self.settings["time"]["end"] if self.file else study.first_end
        same = (self.version, end) == (study.edition, study.first_end)
        if same and not self.decisions:
            return study
        return Study(study.comm, study.path, self.version, end, self.decisions)

    def outputs_of(self, study: Study) -> Study:
        """A study with this run's end and snapshots, and the same problem. Collective."""
        case, earlier = study.case, copy.copy(study)
        earlier.mesh, earlier.problem = study.mesh, study.problem
        time = case.time.model_copy(update={"end": self.settings["time"]["end"]})
        output = case.output.model_copy(update={"snapshots": self.settings["output"]["snapshots"]})
        earlier.case = case.model_copy(update={"time": time, "output": output})
        return earlier


def stored_run(study: Study, folder: Folder) -> Stored | None:
    """The run to go on with, or None if that has reached the case's end. Collective.

    Raises:
        ValueError: If it is that of another case.
    """
    file = next(filter(folder.holds, (CHECKPOINT, FINAL_STATE)), None)
    record = {} if file == CHECKPOINT else folder.read_record()
    finished = record.pop("status", None) == "finished"
    where = folder / file if file else folder.path
    notes = checkpoint.read_header(study.comm, where)["notes"] if file else record
    decisions = checkpoint.read_decisions(study.comm, where) if file else None
    stored = Stored(file, **notes or {"settings": {}}, decisions=decisions)

    before, now = dict(_leaves(stored.settings)), dict(_leaves(study.case.settings()))
    end = before.get("time.end")
    later = isinstance(end, float | int) and end < study.case.time.end
    free = _FREE_KEYS | _LATER_KEYS if later else _FREE_KEYS
    # Keys that only a later release knows are no change.
    for key in before if stored.settings else now:
        if key not in free and before.get(key) != now.get(key):
            raise ValueError(
                f"{where} is from another case, with {key} = {before.get(key)!r:.70}, not "
                f"{now.get(key)!r:.70}: restore that, or start anew with --overwrite"
            )
    if finished and later and not file:
        raise ValueError(
            f"the run in {where} ended at t = {end:g} s, and left no {FINAL_STATE} to go on from: "
            "start anew with --overwrite"
        )
    return None if finished and not later else stored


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
