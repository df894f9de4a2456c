"""Compiling kernels with Numba, and keeping them from one run to the next.

Numba's own cache has two faults for us. It looks only at a kernel's own file, and so misses a
change to a helper that was compiled into it. And it numbers the versions of a kernel in an index,
which ranks that compile at once overwrite, so that a number may lead to another version's code.
"""

import hashlib
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

__all__ = ["kernel"]

_STARTED = time.time()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function when it is first called, unless the cache has it."""
    if cells := function.__closure__:
        # Machine code is linked by name, so closures from different runs must not share one.
        function.__qualname__ += "_" + _digest(dumps([cell.cell_contents for cell in cells]))
    compiled = numba.njit(function, error_model="numpy", fastmath={"contract"})
    with suppress(RuntimeError):  # there is no folder to write in, so each run compiles
        compiled._cache = cache = FunctionCache(function)
        cache._cache_file = _Store(function, Path(cache.cache_path, cache._impl.filename_base))
    return compiled


class _Store:
    """A file for each version of a kernel, named by its types and its processor. No index."""

    def __init__(self, function: Callable[..., Any], stem: Path) -> None:
        self._function, self._stem = function, stem

    def load(self, key: Any) -> Any:
        """The version for a key, or None if it is missing, damaged or out of date."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        seal, _, data = content.partition(b"\n")
        return pickle.loads(data) if seal == self._seal(data) else None

    def save(self, key: Any, version: Any) -> None:
        """Keep a version, if the disk has room."""
        data, path = dumps(version), self._path(key)
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        with suppress(OSError):
            try:
                draft.write_bytes(self._seal(data) + b"\n" + data)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """Forget all versions, as `recompile` asks."""
        for path in self._stem.parent.glob(f"{self._stem.name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        return Path(f"{self._stem}.{_digest(repr((numba.__version__, key)).encode())}.nbc")

    def _seal(self, data: bytes) -> bytes:
        return _digest(self._stamp, data).encode()

    @cached_property
    def _stamp(self) -> bytes:
        package = self._function.__module__.partition(".")[0]
        return _digest(_source(__file__), *_ingredients(self._function, package, set())).encode()


def _ingredients(value: Any, package: str, seen: set[Any]) -> Iterator[bytes]:
    """All that is compiled in with a value: constants, and the files of a package's functions."""
    value = getattr(value, "py_func", getattr(value, "_defn", value))  # a kernel, an intrinsic
    if isinstance(value, int | float | complex | str | np.generic):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        yield repr((value.shape, value.dtype)).encode() + value.tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, package, seen)
    elif isinstance(value, FunctionType) and _is_in(package, value.__module__):
        if value in seen:
            return
        seen.add(value)
        yield _source(value.__code__.co_filename)
        names = sorted(_names(value.__code__))
        used = [value.__globals__.get(name) for name in names]
        used += [cell.cell_contents for cell in value.__closure__ or ()]
        modules = [m for m in used if isinstance(m, ModuleType) and _is_in(package, m.__name__)]
        used += [vars(module).get(name) for module in modules for name in names]
        yield from _ingredients(tuple(used), package, seen)


def _is_in(package: str, module: str) -> bool:
    return module.partition(".")[0] in (package, __name__.partition(".")[0])


def _names(code: CodeType) -> set[str]:
    """The globals and attributes that some code names, in its inner functions too."""
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if type(c) is CodeType))


def _source(name: str) -> bytes:
    """A file's text. One that was edited during this run may not be what this run imported."""
    edited = Path(name).stat().st_mtime
    return Path(name).read_bytes() + repr(edited > _STARTED and edited).encode()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:20]
