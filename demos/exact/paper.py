"""The three examples of Chen, Liu and Xiang (arXiv:2112.02867, section 5), which end at t = 1."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import pi

from .jet import cos, exp, sin, sqrt
from .manufactured import Manufactured
from .medium import Medium

__all__ = ["EQUAL_COST", "EXAMPLES", "Row", "published_rows"]


def _travelling_wave():
    def amplitude(x, y):
        return (sin(2 * pi * x) + 1j * cos(2 * pi * x)) * sin(4 * pi * x) * sin(4 * pi * y)

    omega = np.sqrt(2) * pi
    return Manufactured(omega, {"background": amplitude}, {"background": Medium()}, standing=False)


def _one_circle(radius=1.1):
    def inside(x, y):
        return (exp(sqrt(x**2 + y**2) - radius) - 1) * (sin(pi * x) * sin(pi * y)) ** 2

    def outside(x, y):
        return 10 * (sqrt(x**2 + y**2) - radius) * (sin(pi * x) * sin(pi * y)) ** 2

    return Manufactured(
        omega=1.0,
        amplitudes={"background": outside, "disk": inside},
        materials={"background": Medium(), "disk": Medium(rho=0.1)},
        circles={"disk": ((0.0, 0.0), radius)},
    )


def _two_circles(radius=0.51, offset=0.52):
    def inside(x, y):
        left, right = (sin((x - a) ** 2 + y**2 - radius**2) for a in (-offset, offset))
        return left * right * (sin(3 * pi * x) * sin(3 * pi * y)) ** 3

    return Manufactured(
        omega=3.0,
        amplitudes={"background": lambda x, y: 2 * inside(x, y), "left": inside, "right": inside},
        materials={"background": Medium(), "left": Medium(rho=0.5), "right": Medium(rho=0.5)},
        circles={"left": ((-offset, 0.0), radius), "right": ((offset, 0.0), radius)},
    )


EXAMPLES = {1: _travelling_wave(), 2: _one_circle(), 3: _two_circles()}

EQUAL_COST = {
    1: (160, 4.74e-2),
    2: (98, 3.46e-2),
    3: (71, 5.52e-3),
    4: (55, 1.06e-3),
    5: (45, 1.98e-4),
}
"""Example 1 at about 200,000 unknowns: the cells a side and the published error, by degree.

The paper gives the unknowns. They are those of these grids at (p + 1)(3 p + 1) a cell, which
counts a pressure node once for each cell that has it.
"""


class Row(NamedTuple):
    """A row of the paper's tables. Norms are those of (u, q) in L2 at t = 1."""

    example: int
    degree: int
    cells: int  # a side
    published: float
    best_approximation: float  # the distance to the polynomials on the cells of the uniform grid
    solution_norm: float


def published_rows():
    """Every row of the paper's three tables of convergence."""
    with Path(__file__).with_name("paper_tables.csv").open() as file:
        _, *rows = csv.reader(file)
    return [Row(*map(int, row[:3]), *map(float, row[3:])) for row in rows]
