"""Sound that meets a square lattice of hard rods head-on, one frequency at a time.

In a cell of the lattice the field is a sum of cylinder harmonics with no normal derivative on the
rod. Least squares on the cell's sides turn these into a map from the pressure to its outward
derivative there, in the cosine modes of a duct one period high. Cells then join like elements.
"""

from functools import cache

import numpy as np
from scipy import linalg, special

__all__ = ["Crystal"]

_HARMONICS, _MODES, _POINTS = 40, 6, 40


class Crystal:
    """Rods of some radius at some period, in a fluid with the speed of sound c."""

    def __init__(self, period, radius, c):
        self.period, self.radius, self.c = period, radius, c
        self._cell = cache(self._solve_cell)

    def transmission(self, frequency, rows):
        """The amplitude of the plane wave behind some rows of rods, for a unit incident one."""
        k, n = 2 * np.pi * frequency * self.period / self.c, _MODES
        own, other = self._cell(k)
        matrix = np.zeros(2 * [(rows + 1) * n], dtype=complex)
        for i in range(0, rows * n, n):
            matrix[i : i + 2 * n, i : i + 2 * n] += np.block([[own, other], [other, own]])
        radiation = np.diag(1j * np.emath.sqrt(k**2 - (2 * np.pi * np.arange(n)) ** 2))
        matrix[:n, :n] -= radiation
        matrix[-n:, -n:] -= radiation
        return abs(linalg.solve(matrix, -2j * k * np.eye(len(matrix))[0])[-n])

    def in_gap(self, frequency):
        """Whether no Bloch wave propagates in the endless lattice."""
        own, other = self._cell(2 * np.pi * frequency * self.period / self.c)
        return abs(linalg.eigvals(own, -other)).min() > 1  # they are cos(K period)

    def _solve_cell(self, k):
        """The derivative on one side for the pressure there, and for that on the opposite side."""
        s = (np.arange(_POINTS) + 0.5) / (2 * _POINTS)
        left, right, top = -0.5 + 1j * s, 0.5 + 1j * s, np.append(-s, s) + 0.5j
        z, normal = np.concatenate([left, right, top])[:, None], np.repeat([-1, 1, 1j, 1j], len(s))
        m, r, angle = np.arange(_HARMONICS), abs(z), np.angle(z)
        a, b = (f(m, k * self.radius / self.period) for f in (special.yvp, special.jvp))
        radial, slope = (
            a * special.jvp(m, k * r, n) - b * special.yvp(m, k * r, n) for n in (0, 1)
        )
        gradient = (k * slope * np.cos(m * angle) - 1j * m * radial * np.sin(m * angle) / r) * z / r
        derivative, scale = (gradient / normal[:, None]).real, abs(gradient).max(axis=0)

        modes = np.cos(2 * np.pi * np.outer(s, np.arange(_MODES)))
        data = np.pad(linalg.block_diag(modes, modes), [(0, len(top)), (0, 0)])
        pressure = (radial * np.cos(m * angle) / scale) @ linalg.lstsq(derivative / scale, data)[0]
        return np.hsplit(linalg.inv(linalg.lstsq(data, pressure)[0])[:_MODES], 2)
