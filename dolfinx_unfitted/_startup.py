"""Import the bulk of the package with the garbage collector paused.

DOLFINx, Numba and SciPy make several hundred thousand objects that all stay. The collector would
look through them again and again as they appear.
"""

import gc
from importlib import import_module

__all__: list[str] = []

_collects = gc.isenabled()
gc.disable()
try:
    for _name in ("_requirements", "io"):
        import_module(f"dolfinx_unfitted.{_name}")
finally:
    if _collects:
        gc.enable()
