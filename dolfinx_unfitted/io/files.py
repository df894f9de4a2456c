"""Writing files so that a crash leaves the old version or the new one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path

__all__ = ["draft_of", "release", "replacing"]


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
        yield draft
        if durable:
            with draft.open("rb") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise OSError(f"cannot write {path}: {reason}") from error
    finally:
        if draft.is_file():
            draft.unlink()


@cache
def release() -> str:
    """The version of this package, for the files that it writes."""
    try:
        return metadata.version("dolfinx-unfitted")
    except metadata.PackageNotFoundError:
        return "unknown"
