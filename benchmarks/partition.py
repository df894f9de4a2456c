"""What each kind of cell costs, and a model of the crystal on many ranks. Runs on one.

The costs are measured: the tiles count for the base cells, the dense blocks and the mass solve for
the triangles, and the rest of a step for the refined cells. The partition is the real one. The
efficiency is a prediction from those costs and an assumed network, with no overlap of messages and
work, no PML, and the same memory bandwidth for every rank.
"""

import time

from mpi4py import MPI

import numpy as np
from scipy import sparse

from crystal import DEGREE, crystal, crystal_mesh
from dolfinx_unfitted._storage import aligned_zeros
from dolfinx_unfitted.fem.cells import by_shape
from dolfinx_unfitted.fem.topology import Topology
from dolfinx_unfitted.mesh import Costs, partition
from dolfinx_unfitted.timestepping.system import NO_FORCE
from kernel import fastest

LATENCY, BANDWIDTH = 2e-6, 10e9  # of a message, in s and bytes/s


def measure_costs():
    """Seconds a step for a base cell, a refined one and a triangle."""
    operator = crystal(MPI.COMM_SELF, 300, 5, boundary="soft")._planner.operator
    counts, (x, y) = operator.discretisation.mesh.cell_counts, aligned_zeros(2, operator.size)
    layout, force = operator.layout, operator.force
    marks = []

    def step():
        """The parts in turn, so that each finds the cache as a real step leaves it."""
        marks.append([time.perf_counter()])
        operator.tiles.apply(
            layout.early_tiles, x[layout.first_tile :], y[layout.first_tile :], 1.0, 2.0, -1.0
        )
        marks[-1].append(time.perf_counter())
        for blocks in operator._blocks:
            blocks.apply(x, force)
        operator._solver.begin(force)
        marks[-1].append(time.perf_counter())
        operator.leap(x, y, 1e-6, NO_FORCE)
        marks[-1].append(time.perf_counter())

    fastest(step, 60)
    base, triangles, whole = np.diff(marks).T
    base, refined, triangles = np.median([base, whole - base - triangles, triangles], axis=1)
    return np.array([base, refined, triangles]) / [
        counts[k] for k in ("base", "refined", "triangles")
    ]


def model(mesh, topology, groups, ranks, costs):
    owner = partition(mesh, ranks)
    work = np.bincount(owner, Costs(*costs).of_cells(mesh), ranks)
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
    for kind, cost in zip(("base", "refined", "triangle"), costs, strict=True):
        print(f"| {kind} | {1e9 * cost:.0f} | {cost / costs[0]:.1f} |")
    mesh = crystal_mesh(MPI.COMM_SELF).induced
    groups = by_shape(mesh, np.arange(len(mesh.regions)))
    topology = Topology(mesh, groups)
    print(
        "\n| Ranks | Largest load over mean | Mean halo, unknowns | Largest halo "
        "| Most neighbours | Modelled efficiency |\n|" + 6 * " --: |"
    )
    for ranks in (64, 1024):
        model(mesh, topology, groups, ranks, costs)


if __name__ == "__main__":
    main()
