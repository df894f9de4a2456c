"""Files of shapes, field output, pictures and checkpoints. The rest serves the command line."""

from dolfinx_unfitted.io.checkpoint import load_checkpoint, save_checkpoint
from dolfinx_unfitted.io.fields import FieldWriter
from dolfinx_unfitted.io.maps import plot_map, write_map
from dolfinx_unfitted.io.plots import plot_function, plot_pressure
from dolfinx_unfitted.io.readers.shape_files import read_shapes

__all__ = [
    "FieldWriter",
    "load_checkpoint",
    "plot_function",
    "plot_map",
    "plot_pressure",
    "read_shapes",
    "save_checkpoint",
    "write_map",
]
