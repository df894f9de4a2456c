"""What a DOLFINx user does with a function or a mesh: name, copy, plot, write, and find regions."""

from mpi4py import MPI

import dolfinx
import dolfinx.plot
import numpy as np
import pytest
import pyvista
import ufl
from matplotlib.figure import Figure

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted import fem

CENTRE, RADIUS = (0.23, 0.11), 0.41


def cubic(x):
    return x[0] ** 3 - x[0] * x[1] + 2 * x[1] ** 2


def in_rod(x, margin=0.0):
    return np.hypot(x[0] - CENTRE[0], x[1] - CENTRE[1]) < RADIUS + margin


def stepped(mesh, degree=3):
    """The cubic, and 5 more in the rod."""
    u = fem.Function(fem.functionspace(mesh, ("P", degree)), name="level")
    u.interpolate({"background": cubic, "rod": lambda x: cubic(x) + 5})
    return u


def swirling(mesh, **options):
    q = fem.Function(fem.functionspace(mesh, ("Flux", 3), **options), name="flow")
    q.interpolate(lambda x: (x[0] * x[1], 1 - x[0] ** 2))
    return q


def test_a_copy_keeps_the_name_and_has_values_of_its_own():
    u = stepped(problems.rod(MPI.COMM_SELF))
    u.name = "height"
    twice = u.copy()
    twice.x.array[:] *= 2
    assert str(twice) == "height"
    assert fem.assemble_scalar((twice - u) * ufl.dx) == pytest.approx(8 / 3 + 5 * np.pi * RADIUS**2)


def copies_and_tags(comm):
    mesh = problems.rod(comm, refine={"rod": 1})
    w = stepped(mesh).to_dolfinx()
    space, part = w.function_space, w.function_space.mesh
    x = space.tabulate_dof_coordinates()[space.dofmap.list].T
    assert part.regions == {"background": 0, "rod": 1}
    assert np.allclose(
        w.x.array[space.dofmap.list].T, cubic(x) + 5 * part.cell_tags.values, 0, 1e-9
    )
    dx = ufl.Measure("dx", part, subdomain_data=part.cell_tags)
    area = comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(1 * dx(1))))
    assert area == pytest.approx(np.pi * RADIUS**2, 1e-6)

    assert swirling(mesh).to_dolfinx().function_space.mesh is part
    v = swirling(mesh, regions="rod").to_dolfinx()  # a rank may have none of it
    x = v.function_space.tabulate_dof_coordinates().T
    assert in_rod(x, 1e-12).all()
    assert np.allclose(v.x.array.reshape(-1, 2).T, (x[0] * x[1], 1 - x[0] ** 2), 0, 1e-9)

    for part in (mesh.background, mesh.quadrilateral_mesh, mesh.triangle_mesh):
        x = part.geometry.x[part.geometry.dofmaps[0]].T
        inside = in_rod(x.mean(axis=1)) if part is mesh.background else in_rod(x, 1e-12).all(axis=0)
        assert np.array_equal(part.cell_tags.find(part.regions["rod"]), np.flatnonzero(inside))

    lone = fem.Function(fem.functionspace(du.create_mesh(comm, problems.BOX, (1, 1)), ("P", 1)))
    assert comm.allreduce(len(lone.to_dolfinx().x.array)) == 9
    assert (du.io.plot_function(lone, Figure().add_subplot()) is None) == (comm.rank > 0)


def test_copies_and_meshes_have_the_values_and_the_regions(on_ranks):
    copies_and_tags(MPI.COMM_SELF)
    on_ranks(3, copies_and_tags, MPI.COMM_WORLD)


@pytest.mark.parametrize("degree", [1, 3])
def test_dolfinx_writes_and_plots_the_copy(tmp_path, degree):
    comm = MPI.COMM_SELF
    u = stepped(problems.rod(comm), degree)
    w = u.to_dolfinx()
    part = w.function_space.mesh
    with dolfinx.io.VTKFile(comm, tmp_path / "u.pvd", "w") as file:
        file.write_function(w, 0.0)
    with dolfinx.io.XDMFFile(comm, tmp_path / "u.xdmf", "w") as file:
        file.write_mesh(part)
        file.write_meshtags(part.cell_tags, part.geometry)
        file.write_function(w)
        with pytest.raises(ValueError, match=r"pass level\.to_dolfinx\(\)"):
            file.write_function(u)
    if dolfinx.has_adios2:
        with dolfinx.io.VTXWriter(comm, tmp_path / "u.bp", w) as writer:
            w.interpolate(u.to_dolfinx())
            writer.write(0.0)
    shown = pyvista.UnstructuredGrid(*dolfinx.plot.vtk_mesh(w.function_space))
    shown["level"] = w.x.array
    for grid in (shown, pyvista.read(next(tmp_path.glob("*.vtu")))):
        clear = in_rod(grid.points.T, 1e-9) == in_rod(grid.points.T, -1e-9)
        assert np.allclose(np.ravel(grid["level"])[clear], u.eval(grid.points[clear]), 0, 1e-9)


def test_a_picture_shows_a_scalar_or_a_magnitude_under_its_name():
    mesh = problems.rod(MPI.COMM_SELF)
    x = np.meshgrid(*2 * [np.linspace(-1, 1, 1441)[1::2]])
    for function, label, expected in [
        (stepped(mesh), "level", cubic(x) + 5 * in_rod(x)),
        (swirling(mesh), "|flow|", np.hypot(x[0] * x[1], 1 - x[0] ** 2)),
    ]:
        (image,) = du.io.plot_function(function, Figure().add_subplot()).images
        assert image.colorbar.ax.get_ylabel() == label
        assert abs(image.get_array().filled(np.nan) - expected).max() < 1e-9
    with pytest.raises(ValueError, match="give a dolfinx_unfitted"):
        du.io.plot_function(mesh)
