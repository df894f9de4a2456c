"""Sums of element tensors: on one rank as NumPy and SciPy arrays, across ranks in PETSc."""

from collections.abc import Iterable, Iterator, Sequence

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import ufl
from scipy import sparse

from dolfinx_unfitted._garbage import collect_garbage
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.fem.forms.admission import ready
from dolfinx_unfitted.fem.forms.form import Blocks, Form, chunks
from dolfinx_unfitted.fem.space import FunctionSpace

__all__ = [
    "assemble_scalar",
    "block_matrix",
    "distribute",
    "entries",
    "local_matrix",
    "local_upper",
    "local_vector",
    "sum_blocks",
    "sum_entries",
]

# Relative size below which an entry is the round-off left where a nodal rule gives zero.
_ROUND_OFF = 2e-14


def assemble_scalar(form: Form | ufl.Form) -> float:
    """The value of a form with no argument. Collective.

    Unlike DOLFINx's, it is already the sum over all ranks.
    """
    form = ready(form, 0)
    comm = form.mesh.comm
    with collective(comm):
        total = sum(blocks.tensors[blocks.index].sum() for blocks in _blocks(form, None))
    return comm.allreduce(float(total))


def local_vector(form: Form, cells: Sequence[Cells] | None = None) -> np.ndarray:
    """What this rank's cells, or some of them, add to a linear form at its local unknowns."""
    (space,) = form.spaces
    dofmap = space.dofmap
    total = np.zeros(dofmap.num_nodes)
    for blocks in _blocks(form, cells):
        np.add.at(total, space.nodes(blocks.cells[0]).ravel(), blocks.tensors[blocks.index].ravel())
    return dofmap.onto_unknowns(total)


def local_matrix(form: Form, cells: Sequence[Cells] | None = None) -> sparse.csr_array:
    """What this rank's cells, or some of them, add to a bilinear form at its local unknowns."""
    test, trial = form.spaces
    return sum_blocks(_blocks(form, cells), test, trial)


def local_upper(form: Form, cells: Sequence[Cells], diagonal: np.ndarray) -> sparse.csr_array:
    """`local_matrix` of a symmetric form in a fraction of the memory: its part above the diagonal.

    The diagonal is added to the given one.
    """
    space, n = form.spaces[0], len(diagonal)
    upper, hanging = [(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32))], []

    def keep(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        free = np.maximum(rows, columns) < n
        on, above = free & (rows == columns), free & (rows < columns)
        np.add.at(diagonal, rows[on], values[on])
        upper.append((values[above], *(i[above].astype(np.int32) for i in (rows, columns))))
        hanging.append((values[~free], rows[~free], columns[~free]))

    for part in _blocks(form, cells):
        keep(*entries(part.tensors, part.index, *map(space.nodes, part.cells)))
    rest = sum_entries(hanging, space, space).tocoo()
    keep(rest.data, *rest.coords)
    values, *where = map(np.concatenate, zip(*upper, strict=True))
    upper.clear()
    return sparse.csr_array((values, where), (n, n))


def sum_blocks(
    blocks: Iterable[Blocks], test: FunctionSpace, trial: FunctionSpace
) -> sparse.csr_array:
    """Add element matrices into a matrix of the local unknowns, eliminating hanging nodes."""
    parts = []
    for part in blocks:
        nodes = test.nodes(part.cells[0]), trial.nodes(part.cells[1])
        parts.append(entries(part.tensors, part.index, *nodes))
    return sum_entries(parts, test, trial)


def entries(
    tensors: np.ndarray, index: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Values, rows and columns of the matrices tensors[index], less what is only round-off."""
    size = np.abs(tensors)
    matters = size > _ROUND_OFF * size.max(axis=(1, 2), keepdims=True)
    i, j = np.nonzero(matters.any(axis=0))
    return (tensors * matters)[:, i, j][index].ravel(), rows[:, i].ravel(), columns[:, j].ravel()


def sum_entries(
    parts: Sequence[tuple[np.ndarray, ...]], test: FunctionSpace, trial: FunctionSpace
) -> sparse.csr_array:
    """Add `entries` of the nodes into a matrix of the local unknowns."""
    nothing = np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32)
    values, *where = (np.concatenate(arrays) for arrays in zip(nothing, *parts, strict=True))
    shape = test.dofmap.num_nodes, trial.dofmap.num_nodes
    matrix = trial.dofmap.constrain(sparse.coo_array((values, where), shape))
    return test.dofmap.constrain(matrix.T).T.tocsr()


def block_matrix(
    tensors: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]
) -> sparse.csr_array:
    """The sum of matrices, shape (m, i, j), at rows (m, i) and columns (m, j)."""
    arrays = np.broadcast_arrays(tensors, rows[:, :, None], columns[:, None])
    values, *where = (array.ravel() for array in arrays)
    return sparse.csr_array((values, where), shape)


def distribute(
    comm: MPI.Comm,
    matrix: sparse.sparray,
    indices: tuple[np.ndarray, np.ndarray],
    owned: tuple[int, int],
) -> PETSc.Mat:
    """The sum of all ranks' local matrices. Collective.

    Args:
        comm: The communicator.
        matrix: This rank's part.
        indices: Global index of each of its rows, and of each of its columns.
        owned: Number of rows and of columns that this rank owns.
    """
    collect_garbage(comm)
    entries = sparse.coo_array(matrix)
    result = PETSc.Mat().create(comm)
    result.setSizes([(n, None) for n in owned])
    result.setType(PETSc.Mat.Type.AIJ)
    result.setPreallocationCOO(
        *(i[local].astype(PETSc.IntType) for i, local in zip(indices, entries.coords, strict=True))
    )
    result.setValuesCOO(entries.data)
    return result


def _blocks(form: Form, groups: Sequence[Cells] | None) -> Iterator[Blocks]:
    if groups is None:
        mesh = form.mesh
        groups = by_shape(mesh.induced, np.flatnonzero(mesh.owner == mesh.comm.rank))
    for cells in groups:
        for chunk in chunks(cells, dense=form.dense):
            yield from form.blocks(chunk)
