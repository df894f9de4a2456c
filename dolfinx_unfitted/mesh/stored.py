"""The cells of a mesh as plain arrays, so that a later mesher need not make the same ones."""

import copy
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from dolfinx_unfitted.mesh.band import ArcTable, Band, Triangles
from dolfinx_unfitted.mesh.induced import InducedMesh
from dolfinx_unfitted.mesh.lean.cells import Edges
from dolfinx_unfitted.mesh.lean.triangles import LeanBand
from dolfinx_unfitted.mesh.merging.boxes import Boxes
from dolfinx_unfitted.mesh.quadtree import Quadtree
from dolfinx_unfitted.mesh.unfitted import UnfittedMesh

__all__ = ["CellArrays", "cell_arrays", "same_cells", "with_cells"]

type CellArrays = Mapping[str, np.ndarray]

# The vertices of stored triangles lie within so many cells of the curves that they were made for.
_ROUND_OFF = 1e-7


def cell_arrays(mesh: InducedMesh) -> CellArrays:
    """The quadtree and the band. Arcs are stored as ranges of the interfaces' parameters."""
    band = mesh.band
    parts: dict[str, Any] = {"tree": mesh.tree, "triangles": band.triangles}
    parts |= {"cells": band.cells, "edges": band.edges} if isinstance(band, LeanBand) else {}
    arrays = {
        f"{k}.{f.name}": getattr(part, f.name) for k, part in parts.items() for f in fields(part)
    }
    arrays |= {"boxes": band.boxes, "levels": band.levels}
    return arrays | {"curves": band.arcs.curves, "spans": band.arcs.spans}


def same_cells(a: CellArrays, b: CellArrays) -> bool:
    """Whether two meshes have exactly the same."""
    return a.keys() == b.keys() and all(np.array_equal(a[k], b[k], equal_nan=True) for k in a)


def with_cells(mesh: UnfittedMesh, stored: CellArrays) -> UnfittedMesh:
    """A copy of a mesh with stored cells; or itself, if it has them or they suit other shapes."""
    own = mesh.induced
    if same_cells(cell_arrays(own), stored):
        return mesh

    def table(kind: type, name: str) -> Any:
        return kind(*(stored[f"{name}.{field.name}"] for field in fields(kind)))

    arcs = ArcTable(own.band.arcs.interfaces, stored["curves"], stored["spans"])
    parts = stored["boxes"], stored["levels"], table(Triangles, "triangles"), arcs
    band = Band(*parts)
    if "cells.low" in stored:
        band = LeanBand(*parts, own.grid, table(Boxes, "cells"), table(Edges, "edges"))
    tree = table(Quadtree, "tree")
    if not _suits(own, band, tree):
        return mesh
    result = copy.copy(mesh)
    for name in ("owner", "quadrilateral_mesh", "triangle_mesh"):
        vars(result).pop(name, None)
    result.induced = InducedMesh(own.grid, own.names, band, tree)
    return result


def _suits(mesh: InducedMesh, band: Band, tree: Quadtree) -> bool:
    """Whether a band has its arcs on the interfaces of a mesh, between the same regions."""
    regions = np.union1d(tree.regions, band.triangles.region)
    if not (
        tree.roots.shape == mesh.grid.shape
        and np.array_equal(regions, np.unique(mesh.regions))
        and np.array_equal(np.unique(band.arcs.curves), np.unique(mesh.band.arcs.curves))
    ):
        return False
    curved = band.triangles[band.triangles.arc >= 0]
    ends = band.arcs.points(curved.arc, np.where(curved.on_left[:, None], (0.0, 1.0), (1.0, 0.0)))
    sides = band.arcs.interfaces.sides[band.arcs.curves[curved.arc], 1 - curved.on_left]
    offsets = abs(mesh.grid.to_grid(ends) - curved.points[:, 1:])
    return bool(
        (sides == curved.region).all() and (offsets <= _ROUND_OFF + 64 * mesh.grid.round_off).all()
    )
