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
from dolfinx_unfitted.mesh.partition import SCALED_COSTS
from dolfinx_unfitted.model.phased_arrays import representatives
from dolfinx_unfitted.model.resolution import error_in_space
from dolfinx_unfitted.model.rules import share_of
from dolfinx_unfitted.model.spectra import PowerSpectrum, wavelet_spectrum
from dolfinx_unfitted.model.wavelets import Wavelet
from dolfinx_unfitted.solver.options import Options
from dolfinx_unfitted.solver.planning.content import data_spectrum

__all__ = ["choose_cutoff"]

# A wave that meets the stiff cells spends at least this many transits of a cell among them.
_CROSSING = 1.5
# Triangles of the usual merging have about this many times the frequency of the cells beside them.
_TRIANGLES = 4.0
# What the complex solve adds to the work of a stiff quadrilateral and of a triangle, as in `Costs`.
_QUADRILATERAL_COST, _TRIANGLE_COST = 60.0, 30.0
# The stiff quadrilaterals of a design are whole bodies, whose factor fills in more than a band's.
_BODY_COST = 180.0
# What it adds to the set-up, in steps.
_SET_UP = 30
_MOST_CANDIDATES = 32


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
    e = discretisation.equations
    # Nothing is known of the frequencies in a source without a wavelet.
    may = e.lumped and (e.mesh.lean or (options.is_free and all(wavelets)))
    if options.cutoff or options.mass_scaling is False or not (options.mass_scaling or may):
        return options.cutoff
    cells = _Cells(discretisation)
    must = options.mass_scaling or (e.mesh.lean and cells.cut.any())
    if not must and cells.unscaled <= cells.candidates[0]:
        return None

    duration = t_end if t_end < math.inf else max(e.mesh.induced.grid.shape) * cells.transit
    with collective(e.comm):
        some = representatives(filter(None, wavelets), duration)
        spectra = [wavelet_spectrum(wavelet, duration, cells.candidates[0]) for wavelet in some]
    spectra += [data_spectrum(e, field) for field in data]
    best, least = None, math.inf if must else cells.unscaled * duration / 2 * cells.work
    for candidate in cells.candidates:
        stiff = cells.frequencies > candidate * (1 + 1e-9)
        cutoff = cells.accurate_cutoff(candidate, stiff, list(filter(None, spectra)), duration)
        cost = (cutoff * duration / 2 + _SET_UP) * (
            cells.work + cells.extra[stiff | cells.in_band].sum()
        )
        if cost < least:
            best, least = cutoff, cost
    if best and options.time_step:  # a shorter step then lessens the error of the scaling too
        limit = 1.9 if options.scheme == "chebyshev" else options.taylor_scheme(e.degree).limit / 2
        return max(best, limit / options.time_step)
    return best


class _Cells:
    """What the choice needs to know of the cells in the fluids. Collective.

    Attributes:
        frequencies: The highest of each; infinite if it is `cut` or not lumped.
        candidates: The cutoffs worth trying, ascending: those of the uncut cells.
        unscaled: About the highest frequency of the unscaled method.
        transit: The longest time that sound takes across a cell.
        work: That of an unscaled step, in the units of `Costs`.
        extra: What each adds to it if it is stiff, or has hanging nodes.
        in_band: Whether it is likely to have those.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        e, layer = discretisation.equations, discretisation.layer
        mesh, frequencies = e.mesh.induced, cell_frequencies(e)
        (fluid,) = np.nonzero(frequencies)
        levels = mesh.cell_levels()[fluid]
        speeds = e.medium.speed[mesh.regions[fluid]] * 2.0**levels
        self.frequencies, self.cut = frequencies[fluid], np.isinf(frequencies[fluid])
        nominal = np.where(self.cut, e.unit_frequency * speeds, self.frequencies)
        self.unscaled = (nominal * np.where(self.cut, _TRIANGLES, 1)).max()
        self.transit = (
            mesh.grid.spacing.max()
            / (e.medium.phase_speed[mesh.regions[fluid]] * 2.0**levels).min()
        )
        candidates = np.union1d(nominal[~self.cut], nominal.min())
        if len(candidates) > _MOST_CANDIDATES:
            candidates = np.geomspace(candidates[0], candidates[-1], _MOST_CANDIDATES)
        self.candidates: list[float] = candidates.tolist()

        uncut = fluid < len(mesh.levels)
        work = Costs(damped=SCALED_COSTS.damped).of_cells(mesh, layer.cells)[fluid]
        self.work, self.in_band = work.sum(), work >= Costs.refined
        design = discretisation.decisions.design
        designed = bool(design and design["features"])
        # A few coarse triangles in a slow region are no reason to allow more than was asked.
        self._most_error = share_of(design["accuracy"]) if design and designed else math.inf
        self.extra = np.where(
            uncut, _BODY_COST if designed else _QUADRILATERAL_COST, _TRIANGLE_COST
        )
        self._areas = np.where(uncut, 1, 0.25) * 4.0**-levels
        self._damping, self._degree = layer.peaks.max() * layer.cells[fluid], e.degree
        # A body of a far higher impedance rings inside. A design's accuracy holds there too.
        impedances = (e.medium.density * e.medium.phase_speed)[mesh.regions[fluid]]
        self._lifetimes = (uncut & designed) * self.transit * impedances / impedances.min() / 4

    def accurate_cutoff(
        self, cutoff: float, stiff: np.ndarray, spectra: Sequence[PowerSpectrum], duration: float
    ) -> float:
        """A cutoff, raised until the scaling of some cells hardly adds to the error."""
        gamma = float(self._damping[stiff].max(initial=0))
        share = self._areas[stiff].sum() / self._areas.sum()
        trapped = min(self._lifetimes[stiff].max(initial=0), duration)
        stay = max(duration * share, _CROSSING * self.transit, trapped)
        cutoff, excess = max(cutoff, gamma), 1.0
        for spectrum in spectra if share else ():
            omega, s = spectrum.omega, mass_factor(cutoff, gamma)
            errors = np.minimum((s * omega**2) ** 2 * np.hypot(omega, gamma) * stay / 2, 1)
            # On fine grids the estimate of the error in space is high, so less of it is allowed.
            in_space = max(error_in_space(spectrum, self._degree, self.transit, duration), 1e-12)
            in_space = min(in_space, self._most_error)
            allowed = in_space * np.clip(math.sqrt(in_space / 4e-4), 0.1, 0.5)
            excess = max(excess, math.sqrt(spectrum.shares @ errors**2) / allowed)
        # Few distinct values keep the round-off of a partition out of the choice.
        return cutoff * 2 ** (math.ceil(4 * math.log2(excess)) / 16)
