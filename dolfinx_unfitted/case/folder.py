"""The folder of results: what it holds, and who may write there."""

import fcntl
import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.io.files import draft_of, replacing
from dolfinx_unfitted.io.readers.text import FileFormatError

__all__ = ["CHECKPOINT", "FINAL_STATE", "RECORD", "Folder"]

RECORD, CHECKPOINT, FINAL_STATE = "run.json", "checkpoint.h5", "final_state.h5"
_STOP_FILE = "STOP"
# All that a run writes. Nothing else in the folder is touched, but for a stop file. The first three
# vouch for the rest, and so are the first to be deleted.
_RESULTS = (
    RECORD,
    CHECKPOINT,
    FINAL_STATE,
    "amplitude_[0-9][0-9][0-9][0-9].png",
    "animation.gif",
    "energy.csv",
    "energy.png",
    "fields.vtkhdf",
    "maps.vtkhdf",
    "mesh.png",
    "peak_pressure.png",
    "pressure.csv",
    "response.csv",
    "seismograms/*.PRE.semp",
    "snapshots/pressure_[0-9][0-9][0-9][0-9].png",
    "traces.npz",
    "traces.png",
    "transmission_loss.csv",
    "transmission_loss.png",
    "velocity.csv",
)


class Folder:
    """A folder that exists and can be written. Rank 0 alone touches it; all methods are collective.

    Args:
        study: The study.
        path: The folder, if not that of the case file's choice.
    """

    def __init__(self, study: Study, path: Path | None) -> None:
        self._comm, self._inputs, self._lock = study.comm, study.inputs, -1
        beside = study.path.with_name(f"{study.path.stem}_results")
        self.path = path or study.case.output.folder or beside
        with collective(self._comm):
            if self._comm.rank == 0:
                try:
                    self.path.mkdir(parents=True, exist_ok=True)
                    tempfile.TemporaryFile(dir=self.path).close()
                except OSError as error:
                    cause = "it is a file" if self.path.is_file() else error.strerror
                    raise OSError(
                        f"cannot write to the folder {self.path} ({cause}): choose another with "
                        "--output"
                    ) from None

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    def __enter__(self) -> "Folder":
        """Keep other runs out, and make sure that no input would be written over."""
        with collective(self._comm):
            if self._comm.rank == 0:
                for result in self._results():
                    if result.exists() and any(map(result.samefile, self._inputs)):
                        raise ValueError(
                            f"the case reads {result}, which its run would write: rename the "
                            "file, or choose another folder with --output"
                        )
                self._lock = os.open(self.path, os.O_RDONLY)
                try:
                    fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    self.__exit__()
                    raise OSError(f"another run is writing to {self.path}: wait for it") from None
                except OSError:  # a cluster's file system may have no locks
                    pass
        return self

    def __exit__(self, *error: object) -> None:
        if self._lock >= 0:
            os.close(self._lock)
            self._lock = -1

    def holds(self, name: str) -> bool:
        """Whether there is a file."""
        return self._comm.bcast((self / name).exists())

    def result_sizes(self) -> list[int]:
        """The bytes on the disk of each result. Room that is only set aside takes none."""
        paths = self._results() if self._comm.rank == 0 else []
        return self._comm.bcast([512 * path.lstat().st_blocks for path in paths])

    def clear(self) -> None:
        """Delete the results."""
        with collective(self._comm):
            for path in self._results() if self._comm.rank == 0 else ():
                path.unlink()
                if path.parent != self.path:
                    with suppress(OSError):
                        path.parent.rmdir()

    def drop_drafts(self) -> None:
        """Delete the hidden files that a crash left half written."""
        self._delete(*(str(draft_of(Path(pattern))) for pattern in _RESULTS))

    def drop_checkpoint(self) -> None:
        """Delete the checkpoint."""
        self._delete(CHECKPOINT)

    def asks_to_stop(self) -> bool:
        """On rank 0, whether there is a stop file. Not collective."""
        return self._comm.rank == 0 and (self / _STOP_FILE).is_file()

    def drop_stop_file(self) -> None:
        """Delete the stop file, so that the next run goes on."""
        self._delete(_STOP_FILE)

    def read_record(self) -> dict[str, Any]:
        """The record of the run that wrote here last."""
        record = None
        with collective(self._comm):
            if self._comm.rank == 0:
                try:
                    data = json.loads((self / RECORD).read_bytes())
                    record = {
                        "status": data["status"],
                        "settings": dict(data["settings"]),
                        "version": int(data["version"]),
                    }
                except FileNotFoundError:
                    raise FileFormatError(
                        f"there is no run to resume in {self.path}: leave out --resume"
                    ) from None
                except (LookupError, TypeError, ValueError):
                    raise FileFormatError(
                        f"{self / RECORD} is damaged: start anew with --overwrite"
                    ) from None
        return self._comm.bcast(record)

    def write_record(self, record: dict[str, Any]) -> None:
        """Replace the record."""
        with collective(self._comm):
            if self._comm.rank == 0:
                with replacing(self / RECORD) as draft:
                    draft.write_text(json.dumps(record, indent=2) + "\n")

    def add_to_record(self, key: str, value: Any) -> None:
        """Set one entry of the record."""
        with collective(self._comm):
            record = json.loads((self / RECORD).read_bytes()) if self._comm.rank == 0 else {}
        self.write_record(record | {key: value})

    def _delete(self, *patterns: str) -> None:
        with collective(self._comm):
            for pattern in patterns if self._comm.rank == 0 else ():
                for path in filter(Path.is_file, list(self.path.glob(pattern))):
                    path.unlink()

    def _results(self) -> list[Path]:
        return [path for pattern in _RESULTS for path in self.path.glob(pattern)]
