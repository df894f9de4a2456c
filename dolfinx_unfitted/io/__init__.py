"""Field output, pictures and checkpoints. The rest of this package serves the command line."""

from dolfinx_unfitted.io.checkpoint import load_checkpoint, save_checkpoint
from dolfinx_unfitted.io.fields import FieldWriter
from dolfinx_unfitted.io.snapshots import plot_pressure

__all__ = ["FieldWriter", "load_checkpoint", "plot_pressure", "save_checkpoint"]
