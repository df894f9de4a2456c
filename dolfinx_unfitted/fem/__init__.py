"""UFL forms on the unfitted spaces, in the manner of `dolfinx.fem`.

The names here are public. The modules that they come from are not.
"""

from dolfinx.fem import Constant

from dolfinx_unfitted.fem.assembly import assemble_scalar
from dolfinx_unfitted.fem.bcs import dirichletbc
from dolfinx_unfitted.fem.forms.admission import form
from dolfinx_unfitted.fem.forms.coefficients import coefficient
from dolfinx_unfitted.fem.forms.named_measures import Measure
from dolfinx_unfitted.fem.function import Function
from dolfinx_unfitted.fem.petsc import (
    LinearProblem,
    apply_lifting,
    assemble_matrix,
    assemble_vector,
    set_bc,
)
from dolfinx_unfitted.fem.space import functionspace

__all__ = [
    "Constant",
    "Function",
    "LinearProblem",
    "Measure",
    "apply_lifting",
    "assemble_matrix",
    "assemble_scalar",
    "assemble_vector",
    "coefficient",
    "dirichletbc",
    "form",
    "functionspace",
    "set_bc",
]
