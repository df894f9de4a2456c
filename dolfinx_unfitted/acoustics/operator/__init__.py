"""The matrix-free operator: its kernels, its mass solver and the layout of its vectors."""

from dolfinx_unfitted.acoustics.operator.operator import Operator

__all__ = ["Operator"]
