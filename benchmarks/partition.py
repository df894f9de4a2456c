"""What each kind of cell costs, and a model of the crystal on many ranks. Runs on one.

The costs are measured: regular and damped cells on the empty grid, the dense blocks and the mass
solve count for the triangles, and the rest of the crystal's step for the refined cells. The
partition is the real one. The efficiency is a prediction from those costs and an assumed network,
with no overlap of messages and work, and the same memory bandwidth for every rank.
"""

from functools import partial

from mpi4py import MPI

import numpy as np
from scipy import sparse

import dolfinx_unfitted as du
from crystal import DEGREE, crystal
from dolfinx_unfitted.fem.cells import by_shape
from dolfinx_unfitted.fem.topology import Topology
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.mesh.partition import SCALED_COSTS, Costs, partition
from dolfinx_unfitted.solver.simulation import run_of
from dolfinx_unfitted.timestepping.system import NO_FORCE
from kernel import fastest

LATENCY, BANDWIDTH = 2e-6, 10e9  # of a message, in s and bytes/s


def operator(problem):
    return run_of(problem.start(1.0, scheme="chebyshev")).representation.system


def strip(boundary):
    """As many cells as the crystal has, with a quarter of them in a PML of the default depth."""
    mesh = du.create_mesh(MPI.COMM_SELF, [(0, 0), (40, 10240)], (40, 10240))
    materials = {"background": du.Material(rho=1, c=1)}
    return du.AcousticProblem(mesh, materials, degree=DEGREE, boundary=boundary)


def measure_costs():
    """Seconds a step for each kind of cell. The triangles bear the cells that surround them."""
    boxes = [crystal(MPI.COMM_SELF, 640, rods, "soft") for rods in (0, 10)]
    operators = [operator(problem) for problem in (*boxes, strip("soft"), strip(du.PML()))]
    x, y = aligned_zeros(2, max(o.size for o in operators))
    x[:] = y[:] = 0  # untouched pages would all be the same one
    parts = [partial(o.leap, x[: o.size], y[: o.size], 1e-6, NO_FORCE) for o in operators]
    times = [[fastest(part, 1) for part in parts] for _ in range(30)]
    empty, with_rods, without_layer, with_layer = np.median(times, axis=0)
    counts, regular = boxes[1].mesh.cell_counts, empty / 640**2
    return Costs(
        regular=regular,
        refined=SCALED_COSTS.refined * regular,
        damped=regular
        + (with_layer - without_layer) / operators[3].discretisation.layer.cells.sum(),
        triangle=(with_rods - regular * counts["base"]) / counts["triangles"],
    )


def model(mesh, damped, topology, groups, ranks, costs):
    owner = partition(mesh, ranks, SCALED_COSTS.of_cells(mesh, damped))
    work = np.bincount(owner, costs.of_cells(mesh, damped), ranks)
    pairs = [
        (entities.ravel(), owner[cells.indices].repeat(entities.shape[1]))
        for cells, entities in zip(groups, topology.cell_entities, strict=True)
    ]
    entities, holders = np.hstack(pairs)
    holds = (sparse.csr_array((np.ones(len(entities)), (entities, holders))) > 0).astype(float)
    sizes = np.repeat([1, DEGREE - 1, 0], np.diff(topology.starts))
    common = (holds.T * sizes @ holds).toarray()
    # The ranks along one ring of triangles all exchange the forces at its cuts.
    rods = mesh.regions[mesh.arcs + len(mesh.levels)].max(axis=1)
    along = sparse.csr_array(
        (np.ones(len(rods)), (rods, owner[mesh.arcs[:, 0] + len(mesh.levels)]))
    )
    along.resize(along.shape[0], ranks)
    neighbours = ((common > 0) | ((along.T @ along).toarray() > 0)).sum(axis=1) - 1
    halo = common.sum(axis=1) - common.diagonal()
    seconds = work + LATENCY * neighbours + 8 * halo / BANDWIDTH
    print(
        f"| {ranks:,} | {work.max() / work.mean():.2f} | {halo.mean():,.0f} | {halo.max():,.0f} "
        f"| {neighbours.max()} | {work.mean() / seconds.max():.0%} |"
    )


def main():
    costs = measure_costs()
    print("| Cell | ns a step | Relative |\n| --- | --: | --: |")
    for kind in ("regular", "damped", "triangle"):
        cost = getattr(costs, kind)
        print(f"| {kind} | {1e9 * cost:.0f} | {cost / costs.regular:.1f} |")
    d = crystal(MPI.COMM_SELF)._discretisation
    mesh = d.equations.mesh.induced
    groups = by_shape(mesh, np.arange(len(mesh.regions)))
    topology = Topology(mesh, groups)
    print(
        "\n| Ranks | Largest load over mean | Mean halo, unknowns | Largest halo "
        "| Most neighbours | Modelled efficiency |\n|" + 6 * " --: |"
    )
    for ranks in (64, 1024):
        model(mesh, d.layer.cells, topology, groups, ranks, costs)


if __name__ == "__main__":
    main()
