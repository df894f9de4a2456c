"""The cache of kernels follows their helpers, and survives ranks that fill it at once."""

import importlib
import itertools
import sys

import pytest
from numba.core.bytecode import FunctionIdentity

from dolfinx_unfitted.linalg import jit

FILES = {
    "__init__": "",
    "constants": "OFFSET = 1",
    "inner": """
from numba.extending import register_jitable
@register_jitable
def factor(): return 2
""",
    "outer": """
import numba
from toy import inner
@numba.njit(inline="always")
def scaled(x): return inner.factor() * x
""",
    "kernels": """
from dolfinx_unfitted.linalg.jit import kernel
from toy.constants import OFFSET
from toy.outer import scaled
@kernel
def affine(x): return scaled(x) + OFFSET
@kernel
def alone(x): return -x
def power(p):
    @kernel
    def apply(x): return x**p
    return apply
""",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A package of kernels. Calling this imports it as a new process would, after any edits."""
    (tmp_path / "toy").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(jit, "_STARTED", float("inf"))
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path / "cache"))

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def start(**edits):
        for name, text in edits.items():
            (tmp_path / f"toy/{name}.py").write_text(text)
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("toy.kernels")

    start(**FILES)
    yield start
    forget()


def was_loaded(kernel):
    return bool(kernel.stats.cache_hits) and not kernel.stats.cache_misses


def test_a_change_to_a_helper_renews_just_the_kernels_that_use_it(toy):
    first = toy()
    assert (first.affine(10), first.alone(10)) == (21, -10)
    again = toy()
    assert again.affine(10) == 21 and was_loaded(again.affine)
    for name, old, new, value in [
        ("outer", "* x", "* x * x", 201),
        ("inner", "2", "3", 301),
        ("constants", "1", "7", 307),
    ]:
        edited = toy(**{name: FILES[name].replace(old, new)})
        assert (edited.affine(10), edited.alone(10)) == (value, -10)
        assert was_loaded(edited.alone)


def test_an_edit_during_a_run_does_not_pass_for_what_it_compiled(toy, tmp_path, monkeypatch):
    running = toy()
    (tmp_path / "toy/inner.py").write_text(FILES["inner"].replace("2", "3"))
    with monkeypatch.context() as patch:
        patch.setattr(jit, "_STARTED", 0.0)
        assert running.affine(10) == 21
    assert toy().affine(10) == 31


def test_closures_that_different_runs_compiled_keep_their_own_code(toy, monkeypatch):
    for p in (2, 3):
        with monkeypatch.context() as patch:  # each process counts its functions from the start
            patch.setattr(FunctionIdentity, "_unique_ids", itertools.count(10**6))
            assert toy().power(p)(5) == 5**p
    kernels = [toy().power(p) for p in (2, 3)]
    assert [apply(5) for apply in kernels] == [25, 125] and all(map(was_loaded, kernels))
    assert len({k.overloads[k.signatures[0]].fndesc.mangled_name for k in kernels}) == 2


def test_a_damaged_file_is_compiled_again(toy, tmp_path):
    toy().alone(1)
    (path,) = (tmp_path / "cache").rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:-99])
    assert toy().alone(1) == -1
    mended = toy()
    assert mended.alone(1) == -1 and was_loaded(mended.alone)


def test_ranks_that_store_at_the_same_moment_lose_and_swap_nothing(toy, monkeypatch):
    ranks, replace = [toy(), toy()], jit.Path.replace

    def overtaken(draft, path):
        monkeypatch.setattr(jit.Path, "replace", replace)
        assert ranks[1].alone(0.5) == -0.5
        return replace(draft, path)

    monkeypatch.setattr(jit.Path, "replace", overtaken)
    assert ranks[0].alone(2) == -2
    later = toy()
    assert (later.alone(2), later.alone(0.5)) == (-2, -0.5) and was_loaded(later.alone)
