"""Admits a user's UFL form: finds its mesh, checks it, and brings in functions of other meshes."""

import ufl

from dolfinx_unfitted._arguments import is_integer
from dolfinx_unfitted.fem.forms.coefficients import adopt, update
from dolfinx_unfitted.fem.forms.form import Form
from dolfinx_unfitted.fem.forms.named_measures import Measure
from dolfinx_unfitted.fem.measures import Boundary, Seam, Volume
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.mesh import UnfittedMesh

__all__ = ["form", "ready"]


def form(form: ufl.Form, *, compiled: bool = False) -> Form:
    """Prepare a UFL form, to assemble it many times. Collective.

    Args:
        form: A form with no, one or two arguments from unfitted spaces.
        compiled: Whether FFCx compiles kernels for the straight cells. Otherwise they are
            integrated like the curved ones, which gives the same to round-off.
    """
    if not (isinstance(form, ufl.Form) and form.integrals()):
        raise ValueError(
            f"The form is {form!r:.80}: give an integrand times a measure. UFL drops a literal "
            "zero, so write that as a Constant."
        )
    arguments = form.arguments()
    for argument in arguments:
        if not isinstance(argument.ufl_function_space(), FunctionSpace):
            raise ValueError("Test and trial functions must come from an unfitted functionspace.")
        if argument.part() is not None:
            raise ValueError("MixedFunctionSpace is not supported: assemble each block's form.")
    if len(arguments) > 2:
        raise ValueError(f"The form has {len(arguments)} arguments: at most two are supported.")
    mesh = _mesh_of(form)
    form = ufl.Form([_on_mesh(integral, mesh) for integral in form.integrals()])
    degree = max((a.ufl_function_space().degree + 2 for a in arguments), default=None)
    return Form(adopt(mesh, form, degree, "A function in the form"), compiled=compiled)


def ready(given: Form | ufl.Form, rank: int) -> Form:
    """A form with so many arguments, prepared and up to date. Collective."""
    prepared = given if isinstance(given, Form) else form(given)
    if len(prepared.spaces) != rank:
        kinds = ("a scalar", "a vector", "a matrix")
        raise ValueError(
            f"The form has {len(prepared.spaces)} argument(s), so it gives "
            f"{kinds[len(prepared.spaces)]}: pass one with {rank} for {kinds[rank]}."
        )
    update(prepared.ufl_form)
    return prepared


def _mesh_of(form: ufl.Form) -> UnfittedMesh:
    """The mesh of the measures and the arguments, or else of the coefficients."""
    selections = [integral.subdomain_data() for integral in form.integrals()]
    for holders in (
        [*selections, *(a.ufl_function_space() for a in form.arguments())],
        form.coefficients(),
    ):
        meshes = {h.mesh for h in holders if isinstance(getattr(h, "mesh", None), UnfittedMesh)}
        if len(meshes) > 1:
            raise ValueError("The form mixes unfitted meshes: take measures and spaces from one.")
        if meshes:
            return meshes.pop()
    raise ValueError("The form names no unfitted mesh: integrate with fem.Measure('dx', mesh).")


def _on_mesh(integral: ufl.classes.Integral, mesh: UnfittedMesh) -> ufl.classes.Integral:
    """A checked integral. UFL's own dx and ds stand for all cells and the true outer boundary."""
    for key, value in integral.metadata().items():
        if key != "quadrature_degree" or not (is_integer(value, 0, 60)):
            raise ValueError(
                f"The metadata {key}={value!r:.40} is not supported: give a quadrature_degree "
                "from 0 to 60, or a rule."
            )
    if isinstance(integral.subdomain_data(), Volume | Seam | Boundary):
        return integral
    kind = {"cell": "dx", "exterior_facet": "ds"}.get(integral.integral_type())
    if not (kind and integral.subdomain_id() == "everywhere"):
        raise ValueError(
            f"UFL's own measure of type {integral.integral_type()!r} over "
            f"{integral.subdomain_id()!r} is not supported: use fem.Measure, with region names."
        )
    return integral.reconstruct(subdomain_data=Measure(kind, mesh).subdomain_data())
