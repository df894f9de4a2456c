"""Measure lean meshes of drawings, on one core. The exit status is 1 if a figure misses its bar.

random    Mesh seeded random drawings with tangencies, slivers, shared edges and noise.
speed     Mesh the real shapes in a folder.
accuracy  Compare traces with those of a run whose tolerance is a thousand times smaller.
"""

import argparse
import json
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np
import shapely
from PIL import Image

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
import dolfinx_unfitted as du
from dolfinx_unfitted.model.tolerance import detail_tolerance
from meshing import print_spread
from random_drawings import random_drawing

WATER, AIR = du.Material(rho=1000, c=1500), du.Material(rho=1.2, c=343)
HARD = du.Obstacle("hard")


@dataclass(frozen=True)
class Scene:
    """Shapes in a box, a Ricker pulse of some frequency, and where it starts and is heard."""

    box: list
    regions: dict
    materials: dict
    frequency: float
    source: tuple
    receivers: list

    def mesh(self, accuracy, finer=1.0):
        """The mesh and the degree for an accuracy, with the tolerance divided by a factor."""
        wavelet = du.Ricker(self.frequency)
        chosen = du.choose_resolution(
            self.box, self.materials, wavelet, accuracy=accuracy, degree=5
        )
        tolerance = detail_tolerance(self.materials, self.frequency, accuracy / finer)
        mesh = du.create_mesh(
            MPI.COMM_SELF,
            self.box,
            chosen.cells,
            self.regions,
            refine=chosen.refine,
            tolerance=tolerance,
        )
        return mesh


def features(path):
    return [shapely.geometry.shape(f["geometry"]) for f in json.loads(path.read_text())["features"]]


def real_scenes(folder):
    pixels = np.asarray(Image.open(folder / "skull.png").convert("L")) > 127
    box = [(0, 0), (0.2004, 0.1626)]
    materials = {"background": WATER, "skull": du.Material(rho=1850, c=2800)}
    regions, heard = (
        {"skull": du.LabelImage(pixels, box)},
        np.linspace((0.05, 0.08), (0.15, 0.08), 5),
    )
    yield "skull", Scene(box, regions, materials, 1e5, (0.006, 0.012), heard)

    houses = features(folder / "buildings.geojson")
    low = shapely.total_bounds(houses)[:2] - 20
    regions = {f"house{k}": house for k, house in enumerate(houses)}
    materials = {"background": AIR} | dict.fromkeys(regions, HARD)
    yield "buildings", Scene([low, low + 690], regions, materials, 10, low + 10, [low + 680])

    regions = {"lake": features(folder / "lake_superior.geojson")[0]}
    materials = {"background": HARD, "lake": du.Material(rho=1000, c=38)}
    box, heard = [(-3.4e5, -1.3e5), (2.7e5, 1.7e5)], [(-1e5, 0), (1e5, 0), (0, 8e4)]
    yield "lake", Scene(box, regions, materials, 1e-3, (3e4, 2e4), heard)

    strata = {f"bed{k}": bed for k, bed in enumerate(features(folder / "marmousi2.geojson"))}
    rng, depths = np.random.default_rng(0), [3500 - bed.centroid.y for bed in strata.values()]
    speeds = 1500 + 0.7 * np.array(depths) + rng.uniform(0, 400, len(strata))
    materials = {
        n: du.Material(rho=310 * c**0.25, c=c) for n, c in zip(strata, speeds, strict=True)
    }
    heard = np.linspace((7000, 3400), (11000, 3400), 5)
    box, materials = [(0, 0), (17000, 3500)], {"background": WATER} | materials
    yield "Marmousi2", Scene(box, strata, materials, 5, (8500, 3300), heard)


def random(arguments):
    rows, failures = [], 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        if seed % 500 == 0:
            print(f"at seed {seed}", file=sys.stderr)
        drawing, start = random_drawing(seed), time.process_time()
        try:
            mesh = drawing.mesh()
            seconds = time.process_time() - start
            rows.append((drawing.verify(mesh), len(mesh.induced.triangles), seconds))
        except (AssertionError, ValueError, shapely.errors.ShapelyError) as error:
            failures += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(f"{len(rows)} passed, {failures} failed")
    names = ("error in area over its bound", "triangles", "seconds")
    print_spread(dict(zip(names, np.transpose(rows), strict=True)))
    return failures == 0


def speed(arguments):
    print("| shape | cells | refined | triangles | seconds |\n" + 5 * "| --- " + "|")
    for name, scene in real_scenes(arguments.folder):
        start = time.process_time()
        mesh = scene.mesh(1e-3)
        seconds, counts, (nx, ny) = (
            time.process_time() - start,
            mesh.cell_counts,
            mesh.induced.grid.shape,
        )
        row = name, f"{nx} x {ny}", counts["refined"], counts["triangles"], f"{seconds:.2g}"
        print("|", *(f"{entry} |" for entry in row))
    return True


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (random, speed)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=tasks)
    parser.add_argument("folder", nargs="?", type=Path, help="of real shapes")
    parser.add_argument("--count", type=int, default=10_000, help="of random drawings")
    parser.add_argument("--first", type=int, default=0, help="seed")
    options = parser.parse_args()
    sys.exit(0 if tasks[options.task](options) else 1)
