"""Case files mean what they say, however they are saved, and faults are named."""

import json
import math
import re

from mpi4py import MPI

import numpy as np
import pytest
import shapely
import ufl
from PIL import Image

import dolfinx_unfitted as du
from dolfinx_unfitted import fem
from dolfinx_unfitted.case.study import Study
from rod_case import rod_case

BASE = rod_case(
    domain={"corners": [[0, 0], [4, 2]], "pml_cells": 2},
    time={"end": 1.0},
    mesh={"degree": 2},
    sources={"position": [0.1, 1.9], "frequency": 2},
    regions=None,
    receivers=None,
)
REGION = '[[regions]]\nname = "it"\nrho = 2\nc = 1\n'
RING = "POLYGON ((1 0.4, 3 0.4, 3 1.6, 1 1.6, 1 0.4), (1.5 0.8, 2.5 0.8, 2 1.3, 1.5 0.8))"
INTERFACES = "3\n2\n0 0\n4 0\n2\n0 0.6\n4 0.8\n4\n0 1.5\n1 1.8\n3 1.8\n4 1.5\n5\n5\n"
LAYERS = '[layers]\nfile = "layers.dat"\nmaterials = [{rho = 3, c = 2}, {rho = 2, c = 1}]\n'


@pytest.fixture
def study(tmp_path):
    """Make a study of some text, beside files of every kind."""
    ring, block = shapely.from_wkt(RING), shapely.box(3.3, 0.2, 3.8, 0.6)
    features = [
        {"type": "Feature", "properties": {"kind": k}, "geometry": g.__geo_interface__}
        for k, g in [("ring", ring), ("block", block), ("mark", shapely.Point(0, 0))]
    ]
    turns = np.linspace(0, 2 * np.pi, 60)
    for name, text in {
        "parts.geojson": json.dumps({"type": "FeatureCollection", "features": features}),
        "parts.wkt": f"SRID=0;{RING}\r\n{shapely.force_3d(block).wkt.lower()}\r\n",
        "disk.csv": "".join(f"{2 + np.cos(t) / 2};{1 + np.sin(t) / 2}\n" for t in turns),
        "layers.dat": INTERFACES,
        "wavelet.txt": "time (ms), value\n-100, 0\n0, 1\n100, 0\n",
        "unnamed.csv": "x,y\n1,1\n2,1\n",
        "STATIONS": "S0001 XX 1.5 0.5 0 0\nB\tXX\t2.5\t0.5\t0\t0\n",
    }.items():
        (tmp_path / name).write_text(text)
    labels = np.zeros((40, 80), np.uint8)
    labels[:10, 30:], labels[25:] = 7, 200
    np.save(tmp_path / "labels.npy", labels)
    grey = Image.fromarray(labels)
    grey.save(tmp_path / "grey.png")
    grey.convert("RGBA").save(tmp_path / "rgba.tif")
    grey.save(tmp_path / "lossy.jpg")
    Image.fromarray(labels[..., None] * np.uint8([1, 0, 0])).save(tmp_path / "red.png")

    def make(text, encoding="utf-8"):
        (tmp_path / "case.toml").write_text(text, encoding)
        return Study(MPI.COMM_SELF, tmp_path / "case.toml")

    return make


def moments(mesh, region):
    """The area of a region, and the height of its centroid."""
    dx, x = fem.Measure("dx", mesh)(region), ufl.SpatialCoordinate(mesh)
    area = fem.assemble_scalar(1 * dx)
    return area, fem.assemble_scalar(x[1] * dx) / area


# The mesh spans [-1, 5] x [-1, 3], and what ends on the box goes on to there.
@pytest.mark.parametrize(
    ("keys", "area", "tolerance"),
    [
        ('shape = "Circle"\ncentre = [2, 1]\nradius = 0.5', math.pi / 4, 1e-10),
        ('shape = "ellipse"\ncentre = [2, 1]\nsemi_axes = [1, 0.5]', math.pi / 2, 1e-10),
        ('shape = "rectangle"\ncorners = [[1, 0.5], [2, 1.3]]\nangle_degrees = 20', 0.8, 1e-10),
        ('shape = "rectangle"\ncorners = [[0, 0], [1.2, 0.7]]', 2.2 * 1.7, 1e-10),
        ('shape = "spline"\nfile = "disk.csv"', math.pi / 4, 1e-6),
        ('shape = "below"\nheight = 0.7', 6 * 1.7, 1e-10),
        ('shape = "below"\npoints = [[4, 1.3], [0, 0.3]]', 6 * 1.8, 1e-10),
        ('shape = "polygon"\npoints = [[3, 1], [4, 0.6], [4, 1.3]]', 0.35 + 0.7, 1e-10),
        (f'shape = "polygon"\nwkt = "{RING}"', 2.15, 1e-10),
        ('shape = "polygon"\nfile = "parts.wkt"', 2.35, 1e-10),
        ('shape = "polygon"\nfile = "parts.geojson"', 2.35, 1e-10),
        ('shape = "polygon"\nfile = "parts.geojson"\nwhere = {kind = "block"}', 0.2, 1e-10),
        (
            'shape = "outline"\n'
            "pieces = [[1, 0.6], {arc = [[2, 0.6], [2.4, 1], [2, 1.4]]}, [1, 1.4]]",
            0.8 + 0.08 * math.pi,
            1e-10,
        ),
        ('shape = "image"\nfile = "grey.png"\nlabel = 200', 6 * 1.75, 1e-10),
        ('shape = "image"\nfile = "labels.npy"\nlabel = 7', 3.5 * 1.5, 1e-2),
        ('shape = "image"\nfile = "rgba.tif"\nlabel = 200', 6 * 1.75, 1e-10),
        ('shape = "image"\nfile = "red.png"\nlabel = "#C80000"', 6 * 1.75, 1e-10),
    ],
)
def test_each_shape_has_its_area(study, keys, area, tolerance):
    assert moments(study(BASE + REGION + keys).mesh, "it")[0] == pytest.approx(area, tolerance)


def test_an_ellipse_turns_by_degrees_and_later_regions_paint_over(study):
    ellipse = 'shape = "ellipse"\ncentre = [2, 1]\nsemi_axes = [0.9, 0.3]\nangle_degrees = 45\n'
    hole = '[[regions]]\nname = "a"\nshape = "circle"\ncentre = [2, 1]\nradius = 0.2\n'
    made = study(BASE + REGION + ellipse + hole + 'obstacle = "Hard"\nrefine = 1')
    mesh = made.mesh.induced
    points = np.array([(2.5, 1.5), (2.5, 0.5), (2, 1)])
    assert [mesh.names[k] for k in mesh.regions[mesh.locate(points)]] == ["it", "background", "a"]
    assert (made.materials["a"], made.refine) == (du.Obstacle("hard"), {"a": 1})


def test_specfem_layers_lie_under_their_topography(study):
    text = re.sub(r"corners.*|\[background\]\nrho = 1\nc = 1", "", BASE).replace("1.9]", "1.0]")
    made = study(text + LAYERS)
    assert made.materials["background"] == du.Obstacle("soft")
    assert made.materials["layer 1"] == du.Material(rho=3, c=2)
    (_, bottom), (_, top) = made.frame.padded
    assert made.frame.box[1, 1] > 1.9 and top > made.frame.box[1, 1]
    assert moments(made.mesh, "layer 1")[0] == pytest.approx(6 * (0.7 - bottom), 1e-10)
    # The spline's slopes are 0.3, s, -s and -0.3, where 2 * 0.3 + (6 - 1) s = 3 * 2 * 0.3.
    s = 0.24
    under = 2 * (1.65 + (0.3 - s) / 12) + (3.6 + 4 * 2 * s / 12) + 2 * 1.5
    assert moments(made.mesh, "layer 2")[0] == pytest.approx(under - 6 * 0.7, 1e-9)


def test_a_flat_top_is_the_side_of_the_box(study, tmp_path):
    (tmp_path / "layers.dat").write_text("3\n2\n0 0.2\n4 0.3\n2\n0 1\n4 1\n2\n0 2\n4 2\n5\n5\n")
    made = study(BASE + LAYERS)
    assert moments(made.mesh, "layer 2") == pytest.approx((12, 2))
    assert moments(made.mesh, "beneath")[0] == pytest.approx(6 * 1.25)
    assert made.materials["beneath"] == made.materials["background"]


def test_only_open_sides_are_padded(study):
    made = study(BASE.replace("pml_cells = 2", 'pml_cells = 3\nboundary = {top = "soft"}'))
    assert made.frame.padded.tolist() == [[-1.5, -1.5], [5.5, 2]]
    assert tuple(made.cells) == (14, 7)


def test_sources_and_receivers_of_every_kind(study):
    made = study(
        BASE
        + """
        [[sources]]
        type = "plane"
        direction = [1, 0]
        wavelet = "table"
        file = "wavelet.txt"
        delay = 0.3
        amplitude = 5
        [[sources]]
        position = [1, 1]
        wavelet = "tone_burst"
        frequency = 4
        cycles = 3
        [[receivers]]
        line = [[0, 0], [4, 2]]
        count = 3
        [[receivers]]
        file = "STATIONS"
        [[receivers]]
        points = [[1, 1]]
        names = ["B"]
        [output]
        sample_interval = 0.1
        """
    )
    assert isinstance(made.sources[1], du.PlaneWave)
    assert made.sources[1].wavelet([0.2, 0.3]) == pytest.approx([0, 5])
    assert made.sources[2].wavelet == du.ToneBurst(4, cycles=3)
    assert made.stations.names == ("S0002", "S0003", "S0004", "S0001", "B", "B")
    assert made.stations.networks == ("AA", "AA", "AA", "XX", "XX", "AA")
    assert made.stations.points[[1, 4]].tolist() == [[2, 1], [2.5, 0.5]]
    assert made.receivers().times == pytest.approx(np.linspace(0, 1, 11))


def test_receivers_from_files_without_names_are_numbered_through(study):
    made = study(BASE + 2 * '[[receivers]]\nfile = "unnamed.csv"\n')
    assert made.stations.names == ("S0001", "S0002", "S0003", "S0004")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_reads_the_same_however_it_is_saved(study, encoding):
    saved = study(("# Br\u00fccke, 3 \u00b5s" + BASE).replace("\n", "\r\n"), encoding)
    assert saved.case.settings() == study(BASE).case.settings()


CIRCLE = REGION + 'shape = "circle"\ncentre = [2, 1]\nradius = 0.5\n'
OBSTACLE = CIRCLE.replace("rho = 2\nc = 1", 'obstacle = "soft"')
TABLE = 'wavelet = "table"\nfile = "wavelet.txt"'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "frequency",
            "frequncy",
            r"sources\[1\]: unknown key 'frequncy': did you mean 'frequency'",
        ),
        ("rho = 1", "density = 1", "background: unknown key 'density': did you mean 'rho'"),
        ("[time]", "[tiem]", "unknown key 'tiem': did you mean 'time'"),
        ("[time]\nend = 1.0", "", "the table 'time' is missing"),
        ("end = 1.0", "end = 1e308", "time.end: expected a number below"),
        ("", '[receivers]\nfile = "~nobody.txt"', "there is no file"),
        ("end = 1.0", "end = 1.0\nEnd = 2.0", "'end' is spelt in two ways"),
        ("end = 1.0", "end: 1.0", "line 6: .* write = between"),
        ("[domain]", "A rod in water\n[domain]", "line 2: .* put # before it"),
        ("end = 1.0", "end = inf", "time.end: expected a finite number"),
        ("end = 1.0", 'end = "2 * 3"', r"time.end: expected a number, but found '2 \* 3'"),
        ("end = 1.0", "end = 1,5", "line 6: .* decimal point"),
        ("end = 1.0", "end = 5 ms", "line 6: .* SI units"),
        ("c = 1", "c = -1", "background.c: expected a number above 0"),
        ("c = 1", "c = true", "background.c: expected a number"),
        ("c = 1", "", "background: the key 'c' or 'obstacle' is missing"),
        ('"ricker"', '"riker"', "wavelet: 'riker' is not known: did you mean 'ricker'"),
        ('"ricker"', "\u201cricker\u201d", "straight quotes"),
        ("[0.1, 1.9]", "[0.1, 2.1]", r"source 1 at \(0.1, 2.1\) is outside the domain"),
        ("[0.1, 1.9]", "[0.1]", r"position: expected a point \[x, y\]"),
        ("[4, 2]]", "[4, -2]]", "lower left corner first"),
        ("degree = 2", "", "mesh: the key 'degree' is missing"),
        ("degree = 2", "degree = 9", "mesh.degree: expected at most 8"),
        ("pml_cells = 2", 'boundary = "open"', "'open' is not known: choose from pml, absorbing"),
        ('wavelet = "ricker"\nfrequency = 2', TABLE, "set delay = 0.1"),
        ("[domain]", "version = 2\n[domain]", "version 2 .* upgrade"),
        ("", CIRCLE.replace("centre", "center_"), r"regions\['it'\]: .* did you mean 'centre'"),
        ("", CIRCLE.replace("circle", "cirle"), "did you mean 'circle'"),
        ("", CIRCLE + CIRCLE, "two regions are 'it'"),
        ("", '[regions.rod]\nshape = "circle"', r"begin each region with \[\[regions\]\]"),
        ("", OBSTACLE + "[receivers]\npoints = [[2.5, 1], [2, 1]]", "'S0002' .* obstacle 'it'"),
        ("", '[receivers]\npoints = [[9, 1]]\nnames = ["far"]', "receiver 'far' at .9, 1. is outs"),
        ("", '[receivers]\nfile = "absent.txt"', "there is no file .*absent.txt"),
        ("", '[receivers]\nfile = "data\\new.txt"', r"write / for \\"),
        ("", 2 * '[[receivers]]\nfile = "STATIONS"\n', "two are named 'S0001'"),
        ("", "[output]\nsnapshots = [0.5, 2]", "2 is not between 0 and time.end"),
        ("", "[output]\nsnapshots = 1000000000", "a count from 0 to 9999"),
        ("", REGION + 'shape = "below"\npoints = [[1, 1], [4, 1]]', "must reach from 0 to 4"),
        ("", REGION + 'shape = "polygon"\nwkt = "POLYGON ((0 0, 1"', "not a polygon in WKT"),
        ("", REGION + 'shape = "polygon"\npoints = [[0, 0], [1, 1], [1, 0], [0, 1]]', "0.5, 0.5"),
        ("", REGION + 'shape = "polygon"\nfile = "parts.geojson"\nwhere = {kind = "x"}', "ring"),
        ("", REGION + 'shape = "image"\nfile = "lossy.jpg"', "lossless"),
        ("", REGION + 'shape = "image"\nfile = "red.png"', "has colours"),
        ("", REGION + 'shape = "image"\nfile = "red.png"\nlabel = "#ff0000"', "#c80000"),
        ("", LAYERS.replace(", {rho = 2, c = 1}", ""), "has 2 layers, but there are 1 materials"),
    ],
)
def test_a_fault_is_named_in_one_line(study, old, new, message):
    with pytest.raises(ValueError, match=message) as caught:
        _ = study(BASE.replace(old, new) if old else BASE + new).mesh
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        (lambda: "#" * 8_000_000, "larger than 8 MB"),
        (lambda: "[[sources]]\n" * 10_000, "10,001 sources, and the limit is 10,000"),
        (lambda: "a." * 100_000 + "a = 1", "line 17: the key is too long"),
        (lambda: "delay = " + "[" * 100_000, "too deeply"),
        (lambda: "delay = " + "9" * 5000, "too many digits"),
        (lambda: f'[receivers]\nfile = "{"a" * 5000}"', "there is no file"),
    ],
)
def test_limits(study, addition, message):
    with pytest.raises(ValueError, match=message):
        study(BASE + addition())


def test_keys_may_be_in_any_letter_case_but_for_the_users_own(study):
    text = BASE + REGION + 'shape = "polygon"\nfile = "parts.geojson"\nwhere = {Name = "A"}'
    shouted = re.sub(r"(?m)^\[*\w+", lambda key: key[0].upper(), text)
    assert study(shouted).case.settings() == study(text).case.settings()
    assert study(shouted).case.regions[0].where == {"Name": "A"}


def test_one_speed_in_kilometres_a_second_is_refused(study):
    water = BASE.replace("cells = [8, 4]", "").replace("c = 1", "c = 1480")
    with pytest.raises(ValueError, match=r"regions\['it'\]: c = 1 .* km/s: write 1000"):
        study(water + CIRCLE)
    assert study(water + CIRCLE + "refine = 1").materials["it"].c == 1


def test_the_units_of_tables_reach_the_model(study, tmp_path):
    (tmp_path / "bed.csv").write_text("distance (mm),height (mm)\n0,700\n4000,700\n")
    (tmp_path / "pulse.csv").write_text("Time (milliseconds),Pressure (kPa)\n0,0\n50,1\n100,0\n")
    (tmp_path / "mics.csv").write_text("name,x_cm,y_cm\n#1,100,50\n#2,200,50\nref,300,50\n")
    plane = (
        '[[sources]]\ntype = "plane"\ndirection = [0, -1]\nwavelet = "table"\nfile = "pulse.csv"\n'
    )
    bed = REGION + 'shape = "below"\nfile = "bed.csv"\n'
    made = study(BASE + plane + bed + '[receivers]\nfile = "mics.csv"')
    assert moments(made.mesh, "it")[0] == pytest.approx(6 * 1.7)
    assert made.sources[1].wavelet(0.05) == pytest.approx(1000)
    assert made.stations.names == ("#1", "#2", "ref")
    assert made.stations.points.tolist() == [[1, 0.5], [2, 0.5], [3, 0.5]]


def test_an_array_file_cannot_bring_code(study, tmp_path):
    np.save(tmp_path / "labels.npy", np.array([[{}]]), allow_pickle=True)
    with pytest.raises(ValueError, match="holds Python objects"):
        _ = study(BASE + REGION + 'shape = "image"\nfile = "labels.npy"').mesh


def test_a_region_that_covers_nothing_is_pointed_out(study):
    with pytest.warns(UserWarning, match="'it' lies outside the domain"):
        _ = study(BASE + CIRCLE.replace("[2, 1]", "[20, 10]")).problem


def test_the_manual_lists_every_key(request):
    from dolfinx_unfitted.case.section import Section

    def keys(section):
        return set(section.model_fields).union(*map(keys, section.__subclasses__()))

    manual = (request.config.rootpath / "docs/cases.md").read_text()
    assert {k for k in keys(Section) if not re.search(rf"`[\[{{ ]*{k}\b", manual)} == set()


def test_a_receiver_on_a_side_but_for_rounding_is_in_the_fluid_there(tmp_path):
    (tmp_path / "side.toml").write_text("""
        domain = {corners = [[0, 0], [1, 1]], boundary = "hard"}
        time = {end = 1}
        mesh = {cells = [10, 10], degree = 1}
        background = {obstacle = "soft"}
        regions = [{name = "sea", shape = "below", height = 0.53, rho = 1, c = 1}]
        sources = [{position = [0.5, 0.2], wavelet = "ricker", frequency = 2}]
        receivers = [{points = [[1.0000000005, 0.2]]}]
    """)
    made = Study(MPI.COMM_SELF, tmp_path / "side.toml")
    assert made.mesh.cell_counts["triangles"]
    assert made.receivers().points.tolist() == [[1.0, 0.2]]
