"""Whether to scale the mass, and down to which frequency.

A lower cutoff gives longer steps, but makes more cells stiff, and changes the waves that pass
through those: in a time t, by (s omega^2)^2 |omega + i gamma| t / 2 for s near 1 / (2 cutoff^2).
The cutoff is the cheapest one at which this is small beside the error in space.
"""

import math
from collections.abc import Sequence

import numpy as np
import ufl

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.scaling import cell_frequencies, mass_factor
from dolfinx_unfitted.mesh import Costs
from dolfinx_unfitted.model.resolution import error_in_space
from dolfinx_unfitted.model.wavelets import Wavelet
from dolfinx_unfitted.solver.content import data_spectrum, wavelet_spectrum
from dolfinx_unfitted.solver.options import Options

__all__ = ["choose_cutoff"]

# The error of the scaling may be this much of that in space.
_SHARE = 0.5
# A wave that meets the stiff cells spends at least this many transits of a cell among them.
_CROSSING = 0.5
# Triangles of the usual merging have about this many times the frequency of the cells beside them.
_TRIANGLES = 4.0
# What the complex solve adds to the work of a stiff quadrilateral and of a triangle, as in `Costs`.
_QUADRILATERAL_COST, _TRIANGLE_COST = 60.0, 40.0
# An array of sources has much the same spectrum in each.
_MOST_WAVELETS = 8


def choose_cutoff(
    discretisation: Discretisation,
    options: Options,
    t_end: float,
    wavelets: Sequence[Wavelet | None],
    data: Sequence[ufl.core.expr.Expr],
) -> float | None:
    """The cutoff in rad/s, or None for the paper's mass. Collective.

    Args:
        discretisation: The problem.
        options: What the user asked for.
        t_end: The end of the run.
        wavelets: That of each source, if it has one.
        data: The initial fields.
    """
    e, layer, mesh = (
        discretisation.equations,
        discretisation.layer,
        discretisation.equations.mesh.induced,
    )
    # Nothing is known of the frequencies in a source without a wavelet.
    may = e.lumped and (e.mesh.lean or (options.is_free and all(wavelets)))
    if options.cutoff or options.mass_scaling is False or not (options.mass_scaling or may):
        return options.cutoff
    frequencies, count = cell_frequencies(e), len(mesh.levels)
    levels = np.append(mesh.levels, np.maximum(mesh.macro_levels - 1, 0)[mesh.macro_elements])
    fluid, speeds = frequencies > 0, e.medium.speed[mesh.regions]
    transits = mesh.grid.spacing.max() * 2.0 ** -levels[fluid] / speeds[fluid]
    nominal = e.unit_frequency * speeds[fluid] * 2.0 ** levels[fluid]
    cut = np.isinf(frequencies[fluid])
    unscaled = np.where(cut, _TRIANGLES * nominal, frequencies[fluid]).max()
    lowest = np.where(cut, nominal, frequencies[fluid]).min()
    if unscaled <= lowest and not options.mass_scaling:
        return None

    duration = t_end if 0 < t_end < math.inf else max(mesh.grid.shape) * transits.max()
    with collective(e.comm):
        some = list(filter(None, wavelets[:: len(wavelets) // _MOST_WAVELETS + 1]))
        spectra = [wavelet_spectrum(wavelet, duration, lowest) for wavelet in some]
    spectra += [data_spectrum(e, field) for field in data]

    # The candidates are the frequencies of the uncut cells, or a ladder if they are many.
    candidates = np.union1d(frequencies[fluid][~cut], lowest)
    if len(candidates) > 32:
        candidates = np.geomspace(candidates[0], candidates[-1], 32)
    work = Costs().of_cells(mesh, layer.cells)[fluid].sum()
    extra = np.where(np.flatnonzero(fluid) < count, _QUADRILATERAL_COST, _TRIANGLE_COST)
    areas = np.where(np.flatnonzero(fluid) < count, 1, 0.25) * 4.0 ** -levels[fluid]
    best, least = (
        None,
        math.inf if options.mass_scaling or (e.mesh.lean and cut.any()) else 0.9 * work * unscaled,
    )
    for candidate in candidates.tolist():
        stiff = frequencies[fluid] > candidate * (1 + 1e-9)
        stay = max(duration * areas[stiff].sum() / areas.sum(), _CROSSING * transits.max())
        gamma = layer.peaks.max() * layer.cells[fluid][stiff].any()
        candidate, excess = max(candidate, gamma), 1.0
        for spectrum in filter(None, spectra) if stiff.any() else ():
            omega, s = spectrum.omega, mass_factor(candidate, gamma)
            errors = np.minimum((s * omega**2) ** 2 * np.hypot(omega, gamma) * stay / 2, 1)
            allowed = _SHARE * error_in_space(spectrum, e.degree, transits.max(), duration)
            excess = max(excess, math.sqrt(spectrum.shares @ errors**2) / max(allowed, 1e-13))
        # Few distinct values keep the round-off of a partition out of the choice.
        cutoff = candidate * 2 ** (math.ceil(4 * math.log2(excess)) / 16)
        if (cost := cutoff * (work + extra[stiff].sum())) < least:
            best, least = cutoff, cost
    if best and options.time_step:  # a shorter step then lessens the error of the scaling too
        limit = 1.9 if options.scheme == "chebyshev" else options.taylor_scheme(e.degree).limit / 2
        return max(best, limit / options.time_step)
    return best
