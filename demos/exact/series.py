"""Scattering by concentric circles, as a Bessel series in the Laplace domain."""

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from .bessel import bessel_i, bessel_k

__all__ = ["Series"]


class Series:
    """The total field inside concentric circles, and the scattered field outside them.

    In each layer, the coefficient of cos(m angle) combines I_m(s r / c) and K_m(s r / c). Both it
    and its admittance u' / (rho s u) are continuous.

    Args:
        radii: Increasing radii.
        media: The medium within each radius, and then the one outside.
        s: Laplace variables, of shape (k,).
    """

    def __init__(self, radii, media, s):
        self.radii, self.media, self.s = radii, media, s
        self.count = int(1.1 * np.abs(s).max() * radii[-1] / media[-1].c) + 45
        # For each layer, the multiples of I_m / I_m(outer rim) and K_m / K_m(inner rim) that give
        # unit pressure on its outer rim, and the pressure that they give on its inner rim.
        self._layers = [(1.0, 0.0, 0.0)]
        admittance = self.i(0, radii[0]).slope / (media[0].rho * media[0].c)
        for j, radius in enumerate(radii, 1):
            impedance, i, k = media[j].rho * media[j].c, self.i(j, radius), self.k(j, radius)
            passed = (i.slope - k.slope) / (impedance * admittance - k.slope)
            if j == len(radii):
                self._layers.append((0.0, passed - 1, passed))
                break
            i_rim, k_rim = self.i(j, radii[j]), self.k(j, radii[j])
            echo = (passed - 1) * (i / i_rim) * (k_rim / k)
            admittance = (i_rim.slope + echo * k_rim.slope) / (1 + echo) / impedance
            arriving = (i / i_rim) / (1 + echo)
            self._layers.append((1 / (1 + echo), arriving * (passed - 1), arriving * passed))

    def i(self, layer, r):
        """I_m(s r / c), of shape (*r.shape, k, orders)."""
        return bessel_i(np.multiply.outer(r, self.s) / self.media[layer].c, self.count)

    def k(self, layer, r):
        """K_m(s r / c), of shape (*r.shape, k, orders)."""
        return bessel_k(np.multiply.outer(r, self.s) / self.media[layer].c, self.count)

    def field(self, z, axis, incident, weights, reach=np.inf):
        """The field in time, of shape (n, times).

        Args:
            z: Complex positions (n,) about the centre. Those on a circle count as outside it.
            axis: The direction, as a complex number, from which angles are measured.
            incident: The incident wave's modes on the outer circle, of shape (k, orders).
            weights: Of the inverse transform, of shape (times, k).
            reach: The radius beyond which the scattered field is known to vanish.
        """
        r, angle = np.maximum(np.abs(z), 1e-100 * self.radii[0]), np.angle(z / axis)
        layers = np.where(r < reach, np.searchsorted(self.radii, r, side="right"), -1)
        u, amplitude = np.zeros((r.size, len(weights))), incident
        for layer in range(len(self.radii), -1, -1):
            if (mask := layers == layer).any():
                nodes, spread = self._radial_nodes(layer, r[mask])
                chunks = np.array_split(nodes, 1 + nodes.size * incident.size // 10**6)
                modes = [(weights @ (amplitude * self._shape(layer, c))).real for c in chunks]
                cosines = np.cos(np.outer(angle[mask], np.arange(self.count)))
                for time, at_nodes in enumerate(np.concatenate(modes).swapaxes(0, 1)):
                    u[mask, time] = (spread @ at_nodes * cosines).sum(axis=1)
            amplitude = amplitude * self._layers[layer][2]
        return u

    def _shape(self, layer, r):
        """The modes at radii r, for unit pressure on the layer's rim or a unit incident wave."""
        regular, outgoing, _ = self._layers[layer]
        u = 0.0
        if layer < len(self.radii):
            u += regular * (self.i(layer, r) / self.i(layer, self.radii[layer]))
        if layer > 0:
            u += outgoing * (self.k(layer, r) / self.k(layer, self.radii[layer - 1]))
        return u

    def _radial_nodes(self, layer, r):
        """Radii at which to sum the series, and the matrix that interpolates from them to r."""
        low, high = r.min(), r.max()
        count = int(0.55 * np.abs(self.s).max() * (high - low) / self.media[layer].c) + 20
        if layer:  # K_m is singular at the centre, which slows the convergence
            count += int(8 * np.sqrt(high / low))
        radii, index = np.unique(r, return_inverse=True)
        if radii.size <= count or high - low < 1e-9 * high:
            return radii, np.eye(radii.size)[index]
        nodes = low + (high - low) * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
        return nodes, BarycentricInterpolator(nodes, np.eye(count))(r)
