"""Traces as CSV, NPZ and SPECFEM2D's seismograms. Nothing here is collective."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dolfinx_unfitted.io.files import replacing
from dolfinx_unfitted.io.readers.tables import Stations
from dolfinx_unfitted.solver.receivers import Receivers

__all__ = ["Gather", "seismogram_names", "write_table"]

_NPZ_VERSION = 1
# File systems allow 255 bytes, and the draft of a file has a longer name.
_LONGEST_NAME = 240


@dataclass(frozen=True)
class Gather:
    """The traces of n stations at m times.

    Attributes:
        stations: Their names and positions.
        times: In s, shape (m,).
        pressure: In Pa, shape (n, m).
        velocity: In m/s, shape (n, m, 2).
    """

    stations: Stations
    times: np.ndarray
    pressure: np.ndarray
    velocity: np.ndarray

    @classmethod
    def so_far(cls, stations: Stations, receivers: Receivers) -> "Gather":
        """What some receivers hold, up to the first time that a run has not served."""
        m = int(np.append(np.isfinite(receivers.pressure).all(axis=0), False).argmin())
        return cls(
            stations, receivers.times[:m], receivers.pressure[:, :m], receivers.velocity[:, :m]
        )

    def write_pressure(self, path: Path) -> None:
        """Write a table with a column for each station."""
        labels = (f"p {name} (Pa)" for name in self.stations.labels)
        write_table(path, [("time (s)", self.times), *zip(labels, self.pressure, strict=True)])

    def write_velocity(self, path: Path) -> None:
        """Write a table with two columns for each station."""
        labels = [f"v{axis} {name} (m/s)" for name in self.stations.labels for axis in "xy"]
        values = self.velocity.mT.reshape(len(labels), len(self.times))
        write_table(path, [("time (s)", self.times), *zip(labels, values, strict=True)])

    def write_npz(self, path: Path) -> None:
        """Write everything, for `numpy.load`."""
        with replacing(path) as draft:
            np.savez(
                draft,
                version=_NPZ_VERSION,
                names=self.stations.names,
                networks=self.stations.networks,
                points=self.stations.points,
                times=self.times,
                pressure=self.pressure,
                velocity=self.velocity,
            )

    def write_seismograms(self, folder: Path) -> None:
        """Write each station's pressure in two columns, as SPECFEM2D does."""
        folder.mkdir(exist_ok=True)
        for name, trace in zip(seismogram_names(self.stations), self.pressure, strict=True):
            with replacing(folder / name) as draft:
                np.savetxt(draft, np.column_stack([self.times, trace]), "%24.16e")


def write_table(path: Path, columns: Iterable[tuple[str, np.ndarray]]) -> None:
    """Write a CSV file, from the label and the values of each column.

    A label must begin with a word of ours, so that no spreadsheet takes a name in it for a formula.
    """
    header, values = zip(*columns, strict=True)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        # Some spreadsheets split at semicolons, which the csv module would leave unquoted.
        quoted = ('"{}"'.format(label.replace('"', '""')) for label in header)
        print(*(quoted if re.search('[,;"]', "".join(header)) else header), sep=",", file=file)
        np.savetxt(file, np.column_stack(values), "%.15g", ",")


def seismogram_names(stations: Stations) -> list[str]:
    """The files ``NET.STA.PRE.semp``. All but letters, digits, - and _ are escaped as in a URL."""

    def escape(text: str) -> str:
        return re.sub(r"[^\w-]", lambda m: "%" + m[0].encode().hex("%").upper(), text)

    files: dict[str, str] = {}
    for network, name in zip(stations.networks, stations.names, strict=True):
        file = f"{escape(network)}.{escape(name)}.PRE.semp"
        if len(file.encode()) > _LONGEST_NAME:
            raise ValueError(f"the name {name[:40]!r}... is too long for a file: shorten it")
        if file.casefold() in files:
            raise ValueError(f"two are named {name!r}, but for case, which files may ignore")
        files[file.casefold()] = file
    return list(files.values())
