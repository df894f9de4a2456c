"""Files of shapes, field output, pictures and checkpoints. The rest serves the command line."""

from dolfinx_unfitted.io.checkpoint import load_checkpoint, save_checkpoint
from dolfinx_unfitted.io.fields import FieldWriter
from dolfinx_unfitted.io.readers.shape_files import read_shapes
from dolfinx_unfitted.io.snapshots import plot_function, plot_pressure

__all__ = [
    "FieldWriter",
    "load_checkpoint",
    "plot_function",
    "plot_pressure",
    "read_shapes",
    "save_checkpoint",
]
