"""Element tensors on straight cells, from kernels that FFCx compiles."""

import ctypes
from collections.abc import Callable
from functools import cache

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx.jit
import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type

from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import Element, Rule
from dolfinx_unfitted.linalg.jit import kernel

__all__ = ["Kernel", "on_shape"]

_SIGNATURE = ctypes.CFUNCTYPE(None, *7 * [ctypes.c_void_p])
# The kernels run once per cell at set-up, so a quick compilation matters more than a quick kernel.
_JIT_OPTIONS = {"cffi_extra_compile_args": ["-O1", "-g0"], "timeout": 300}


@cache
def _domain(shape: basix.CellType) -> ufl.Mesh:
    return ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(2,)))


@cache
def _space(shape: basix.CellType, element: Element) -> ufl.FunctionSpace:
    return ufl.FunctionSpace(_domain(shape), element)


def on_shape(integrand: ufl.core.expr.Expr, shape: basix.CellType) -> tuple[ufl.Form, dict]:
    """Move an integrand to an ordinary mesh of one shape of cell.

    Returns:
        The new integrand, and the original of each of its coefficients and constants.
    """
    domain, moved = _domain(shape), {}
    for old in extract_type(integrand, ufl.classes.Argument):
        space = _space(shape, old.ufl_function_space().element(shape))
        moved[old] = ufl.Argument(space, old.number())
    for old in sorted(extract_type(integrand, ufl.classes.Coefficient), key=lambda c: c.count()):
        moved[old] = ufl.Coefficient(_space(shape, old.element(shape)))
    for old in sorted(extract_type(integrand, ufl.classes.Constant), key=lambda c: c.count()):
        moved[old] = ufl.Constant(domain, old.ufl_shape)
    for old in extract_type(integrand, ufl.classes.GeometricQuantity):
        moved[old] = type(old)(domain)
    return ufl.replace(integrand, moved), {new: old for old, new in moved.items()}


class Kernel:
    """A cell integrand compiled for one shape of cell and one rule. Collective."""

    def __init__(
        self, comm: MPI.Comm, integrand: ufl.core.expr.Expr, shape: basix.CellType, rule: Rule
    ) -> None:
        integrand, originals = on_shape(integrand, shape)
        metadata = {
            "quadrature_rule": "custom",
            "quadrature_points": rule[0],
            "quadrature_weights": rule[1],
        }
        form = integrand * ufl.Measure("dx", domain=_domain(shape), metadata=metadata)
        compiled, self._module, _ = dolfinx.jit.ffcx_jit(
            comm, form, {"scalar_type": np.float64}, _JIT_OPTIONS
        )
        pointer = compiled.form_integrals[0].tabulate_tensor_float64
        self._function = _SIGNATURE(int(self._module.ffi.cast("uintptr_t", pointer)))
        used = [
            compiled.original_coefficient_positions[i] for i in range(compiled.num_coefficients)
        ]
        self._coefficients = [originals[form.coefficients()[i]] for i in used]
        self._constants = [originals[constant] for constant in form.constants()]
        self._sizes = [argument.ufl_element().dim for argument in form.arguments()]

    def __call__(self, cells: Cells) -> np.ndarray:
        """Element tensors, shape (cells, [test functions, [trial functions]])."""
        tensors = np.zeros((len(cells), int(np.prod(self._sizes))))
        padding = np.zeros((len(cells), 1))
        coefficients = np.hstack([*(c.cell_values(cells) for c in self._coefficients), padding])
        constants = np.concatenate([*(c.value.ravel() for c in self._constants), [0.0]])
        coordinates = np.zeros((*cells.offsets.shape[:2], 3))
        coordinates[..., :2] = cells.origins + cells.offsets
        _tabulate(self._function, tensors, coefficients, constants, coordinates)
        return tensors.reshape(len(cells), *self._sizes)


@kernel
def _tabulate(
    function: Callable[..., None],
    tensors: np.ndarray,
    coefficients: np.ndarray,
    constants: np.ndarray,
    coordinates: np.ndarray,
) -> None:
    unused = np.zeros(2, dtype=np.int32).ctypes
    for cell in range(len(tensors)):
        function(
            tensors[cell].ctypes,
            coefficients[cell].ctypes,
            constants.ctypes,
            coordinates[cell].ctypes,
            unused,
            unused,
            unused,
        )
