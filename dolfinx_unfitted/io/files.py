"""Writing files so that a crash leaves the old version or the new one."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

__all__ = ["draft_of", "release", "replacing", "writing_hdf5"]


def draft_of(path: Path) -> Path:
    """Where a file is while it is being written, and where a crash may leave that."""
    return path.with_name(f".{path.stem}.part{path.suffix}")


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[Path]:
    """A hidden file to write, which takes the place of `path` if the block succeeds.

    Args:
        path: The file.
        durable: Whether to wait for the disk first, so that a power cut is survived too.
    """
    draft = draft_of(path)
    try:
        with _naming(path):
            yield draft
            if durable:
                with draft.open("rb") as file:
                    os.fsync(file.fileno())
            draft.replace(path)
    finally:
        if draft.is_file():
            draft.unlink()


@contextmanager
def writing_hdf5(path: Path, mode: Literal["w", "r+"], **options: Any) -> Iterator[Any]:
    """An `h5py.File` that bears a full disk.

    HDF5 cannot close a file after a failed write, and then crashes the process. So it is not told:
    from the first failure on nothing more is written, and the error is raised after the block. No
    lock is taken, since that would let a viewer that has the file open stop the run.
    """
    import h5py

    with _naming(path), _Forbearing(path, "w+" if mode == "w" else mode) as raw:
        try:
            with h5py.File(raw, mode, **options) as file:
                yield file
        finally:
            if raw.error:
                raise raw.error


class _Forbearing(io.FileIO):
    """A file that keeps its first error to itself, and does not change after it."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest and not self.error:
            rest = rest[self._attempt(super().write, rest) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        return 0 if self.error else self._attempt(super().truncate, size)

    def _attempt(self, change: Callable[[Any], int], argument: Any) -> int:
        try:
            return change(argument)
        except OSError as error:
            self.error = error.with_traceback(None)
            return 0


class _WriteError(OSError):
    """A failure to write, in words for the user."""


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.__cause__ if isinstance(error, _WriteError) else error
        number = getattr(cause, "errno", None)
        reason = os.strerror(number) if number else cause
        raise _WriteError(f"cannot write {path}: {reason}") from cause


@cache
def release() -> str:
    """The version of this package, for the files that it writes."""
    try:
        return metadata.version("dolfinx-unfitted")
    except metadata.PackageNotFoundError:
        return "unknown"
