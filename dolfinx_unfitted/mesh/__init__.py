"""Quadtree, merging, sub-triangles and partition; the DOLFINx meshes."""

from dolfinx_unfitted.mesh.grid import Grid
from dolfinx_unfitted.mesh.induced import InducedMesh
from dolfinx_unfitted.mesh.partition import Costs, partition
from dolfinx_unfitted.mesh.unfitted import UnfittedMesh, create_mesh, share_out

__all__ = ["Costs", "Grid", "InducedMesh", "UnfittedMesh", "create_mesh", "partition", "share_out"]
