"""A case's spectrum and peak pressure, and the tables and pictures that are made of them."""

import numpy as np
from scipy import special

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.case.folder import Folder
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.io.maps import write_map
from dolfinx_unfitted.io.traces import write_table
from dolfinx_unfitted.model.materials import Material
from dolfinx_unfitted.solver.maps.gathered import Map
from dolfinx_unfitted.solver.maps.peaks import PeakPressure
from dolfinx_unfitted.solver.maps.spectrum import Spectrum, refer_to

__all__ = ["Maps"]

_REFERENCE_DISTANCE = 1.0


class Maps:
    """Those that a study asks for. The response is to its sources' amplitudes.

    Attributes:
        callbacks: What gathers them.
    """

    def __init__(self, study: Study) -> None:
        self._study, output = study, study.case.output
        self._spectrum = Spectrum(output.spectrum) if output.spectrum else None
        self._peaks = PeakPressure() if output.peak_pressure else None
        self.callbacks: list[Map] = [m for m in (self._spectrum, self._peaks) if m]
        if self._spectrum:
            refer_to(self._spectrum, study.case.sources[0].signal(1.0))

    def write(self, folder: Folder) -> None:
        """Write them all, once the run has ended. Collective."""
        study, output = self._study, self._study.case.output
        if self.callbacks and output.fields:
            write_map(self.callbacks, folder / "maps.vtkhdf", mode="w")
        if self._spectrum and study.stations.names:
            self._write_response(self._spectrum, folder)
        if self._spectrum and output.transmission_loss:
            self._write_losses(self._spectrum, folder)
        if self.callbacks and output.pictures:
            from dolfinx_unfitted.case.pictures import draw_map

            if self._peaks:
                draw_map(folder / "peak_pressure.png", study, self._peaks, None)
            for k, frequency in enumerate(output.spectrum, 1):
                assert self._spectrum
                draw_map(folder / f"amplitude_{k:04d}.png", study, self._spectrum, frequency)

    def _response(self, spectrum: Spectrum, points: np.ndarray) -> np.ndarray:
        """On rank 0, that at some points of the box. It is NaN in an obstacle."""
        study, points = self._study, np.clip(points, *self._study.frame.box)
        asked = study.locate(points)[1] & (study.comm.rank == 0)
        values = np.full((len(points), len(spectrum.frequencies)), np.nan, dtype=complex)
        values[asked] = spectrum.response(points[asked])
        return values

    def _write_response(self, spectrum: Spectrum, folder: Folder) -> None:
        stations = self._study.stations
        values = self._response(spectrum, stations.points)
        with collective(self._study.comm):
            if self._study.comm.rank == 0:
                columns = [("frequency (Hz)", spectrum.frequencies)]
                for name, value in zip(stations.labels, values, strict=True):
                    columns.append((f"amplitude {name} (Pa)", abs(value)))
                    columns.append((f"phase {name} (rad)", np.angle(value)))
                write_table(folder / "response.csv", columns)

    def _write_losses(self, spectrum: Spectrum, folder: Folder) -> None:
        lines = [profile.points for profile in self._study.case.output.transmission_loss]
        points = np.concatenate(lines)
        ratios = abs(self._response(spectrum, points)) / self._free_field(spectrum.frequencies)
        with collective(self._study.comm), np.errstate(divide="ignore"):
            if self._study.comm.rank == 0:
                losses = -20 * np.log10(ratios)
                labels = [f"loss at {f:.10g} Hz (dB re 1 m)" for f in spectrum.frequencies]
                columns = zip(["x (m)", "y (m)", *labels], [*points.T, *losses.T], strict=True)
                write_table(folder / "transmission_loss.csv", columns)
                if self._study.case.output.pictures:
                    from dolfinx_unfitted.case.pictures import draw_losses

                    path = folder / "transmission_loss.png"
                    draw_losses(path, lines, spectrum.frequencies, losses)

    def _free_field(self, frequencies: np.ndarray) -> np.ndarray:
        """The amplitude 1 m from the source, were the fluid there everywhere, and lossless.

        For a volume rate Q it is rho omega Q / (4 pi r) around an axis, and in the plane
        rho omega Q |H_0(k r)| / 4.
        """
        study, omega, r = self._study, 2 * np.pi * frequencies, _REFERENCE_DISTANCE
        material = study.materials[study.locate(study.source_points)[0][0]]
        assert isinstance(material, Material)
        x = np.pad(study.source_points, [(0, 0), (0, 1)]).T
        rho, c = (np.mean(p(x) if callable(p) else p) for p in (material.rho, material.c))
        in_space = study.case.domain.axis
        spread = 1 / (np.pi * r) if in_space else abs(special.hankel1(0, omega * r / c))
        return rho * omega * abs(study.case.sources[0].amplitude) * spread / 4
