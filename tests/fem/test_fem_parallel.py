"""Forms, transfers and matrices again on several ranks, and the life of PETSc's objects."""

import gc
import re
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

import pytest
import ufl

import dolfinx_unfitted as du
import problems
import test_forms as forms
import test_loop as loop
import test_operators_petsc as operators
import test_stepper_public as stepper
import test_transfer as transfer
from dolfinx_unfitted import fem
from dolfinx_unfitted._communicators import duplicate

COMM = MPI.COMM_WORLD


def test_forms_and_transfers_on_three_ranks(on_ranks):
    on_ranks(3, on_three_ranks)


def test_matrices_on_two_ranks(on_ranks):
    on_ranks(2, on_two_ranks)


def test_no_objects_leak_on_two_ranks(mpirun, tmp_path):
    mpirun(2, "-m", "mpi4py", __file__, cwd=tmp_path, timeout=300)


def on_three_ranks():
    case = forms.Case(COMM)
    forms.test_measures(case)
    forms.test_a_quadratic_solves_poisson_exactly(case)
    forms.test_a_space_on_some_regions_with_an_iterative_solver(case)
    for message in ("not finite", "true on no edge", "needs a side"):
        forms.test_refusals(case, message)
    transfer.test_a_function_in_a_form_is_read_at_each_assembly(COMM)
    transfer.test_fields_go_into_any_element(COMM, ("RT", 3), "triangle")
    transfer.test_nodes_are_located_once_until_the_mesh_moves(COMM)
    transfer.test_obstacles_and_the_outside(COMM)
    with_idle_ranks()
    with_a_straggler()
    stepper.in_parallel()
    loop.on_sub_communicators()


def on_two_ranks():
    forms.test_newtons_method_in_dolfinxs_idiom(forms.Case(COMM))
    transfer.test_all_kinds_of_data_give_one_run(COMM)
    operators.test_the_shells_equal_the_assembled_matrices(COMM, "refined")
    operators.test_ts_and_the_stepper_repeat_the_solver(COMM)


def with_idle_ranks():
    mesh = du.create_mesh(COMM, problems.BOX, (1, 1))
    V = fem.functionspace(mesh, ("P", 3))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    f = transfer.stock(COMM, ("P", 3), transfer.cubic, cells=(1, 1))
    dx = fem.Measure("dx", mesh)
    found = fem.LinearProblem(u * v * dx, f * v * dx, bcs=[fem.dirichletbc(f, V)]).solve()
    wanted = f.x.array.copy()
    f.x.array[:] = 0
    found.interpolate_into(f)
    assert f.x.array == pytest.approx(wanted, abs=1e-12)


def with_a_straggler():
    """One rank holds a matrix for longer than the solver that the others free it with."""
    comm = COMM.Dup()
    V = fem.functionspace(du.create_mesh(comm, problems.BOX, (3, 3)), ("P", 1))
    form = ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx
    solver, held = PETSc.KSP().create(V.mesh.comm), [fem.assemble_matrix(form)]
    solver.setOperators(held[0])
    del solver, held[: int(comm.rank > 0)]
    for _ in range(2):
        assert fem.assemble_matrix(form).getRowSum().sum() == pytest.approx(4)
    comm.Free()


def live_objects():
    """How many PETSc objects rank 0 has, by PETSc's own log."""
    gc.collect()
    for comm in (COMM, duplicate(COMM)):
        PETSc.garbage_cleanup(comm)
    viewer = PETSc.Viewer().createASCII("log.txt", comm=COMM)
    PETSc.Log.view(viewer)
    viewer.destroy()
    COMM.barrier()
    table = Path("log.txt").read_text().split("Creations")[1].split("=====")[0]
    counts = re.findall(r"(\d+) +(\d+)$", table, re.MULTILINE)
    return sum(int(made) - int(freed) for made, freed in counts)


def set_up(k):
    mesh = du.create_mesh(COMM, problems.BOX, (3, 2))
    operator = "matrix-free" if k % 50 else "assembled"
    problem = du.AcousticProblem(mesh, {"background": problems.AIR}, degree=1, operator=operator)
    m = problem.matrices
    held = [problem, m.function(m.stiffness_shell @ m.mass.createVecRight())]
    if k % 10 == 0:
        u, v = ufl.TrialFunction(m.pressure_space), ufl.TestFunction(m.pressure_space)
        held += [problem.solve(0.1), du.Stepper(m.mass, 0 * m.mass, time_step=1.0)]
        held += [fem.LinearProblem(u * v * ufl.dx, v * ufl.dx).solve()]
    held.append(held)  # only the collector can free this
    return held


def without_leaks():
    PETSc.Log.begin()
    gc.disable()
    set_up(0)
    before = live_objects()
    held = set_up(0)
    assert live_objects() > before + 20  # the count sees them
    del held
    gc.collect()
    gc.freeze()
    for k in range(60):
        set_up(k)
        if k % (3, 17)[COMM.rank] == 0:
            gc.collect()
    assert live_objects() <= before


if __name__ == "__main__":
    without_leaks()
