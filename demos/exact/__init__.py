"""Exact solutions of ``u_t / (rho c^2) = div q + f``, ``rho q_t = grad u``.

They need NumPy and SciPy only, so other solvers can be measured against them too. Positions `x`
have shape (2, n) or (3, n), as in DOLFINx. The pressure is u and the velocity is -q. A case gives
its `materials` as a `Medium` by region, and its round regions as `circles`: (centre, radius) by
region, in painting order.
"""

from .cylinder import CoatedCylinder, Cylinder, PlaneWaveOnCylinder, point_source_on_cylinder
from .green import point_source_pressure
from .manufactured import Manufactured
from .medium import Medium
from .paper import EXAMPLES, published_rows
from .plane_interface import PlaneInterface, tilted_layer
from .space import Sphere, rings_pressure

__all__ = [
    "EXAMPLES",
    "CoatedCylinder",
    "Cylinder",
    "Manufactured",
    "Medium",
    "PlaneInterface",
    "PlaneWaveOnCylinder",
    "Sphere",
    "point_source_on_cylinder",
    "point_source_pressure",
    "published_rows",
    "rings_pressure",
    "tilted_layer",
]
