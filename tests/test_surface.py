"""The interface that every release must keep.

To print it for data/surface.txt, run this file with tests/helpers on PYTHONPATH.
"""

import inspect
import re
import typing
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pydantic
import typer
import ufl

import dolfinx_unfitted as du
from dolfinx_unfitted import cli, fem
from dolfinx_unfitted.case.schema import Case
from problems import AIR, BOX

# Names without an underscore that the manual leaves out.
INTERNAL = {
    "UnfittedMesh": {"accuracy", "induced", "lean", "moved", "tidied", "owner", "ufl_domain"},
    "Function": {"cell_values", "element", "mesh"},
    "LinearProblem": {"L", "a", "bcs"},
    "Raster": {"require", "spacing", "within"},
    "Measure": {"subdomain_data"},
    "PowerLaw": {"compliance", "loss"},
    "ConstantQ": {"compliance", "loss"},
    "Impedance": {"admittance", "is_open", "is_soft", "key", "reflection"},
}


def examples():
    """An object of each public class, for the attributes that only instances have."""
    mesh, points = du.create_mesh(MPI.COMM_SELF, BOX, (2, 2)), [(0, 0), (1, 0), (0, 1)]
    problem = du.AcousticProblem(mesh, {"background": AIR}, degree=2)
    space, dx = fem.functionspace(mesh, ("P", 1)), fem.Measure("dx", mesh)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    linear = fem.LinearProblem(u * v * dx, v * dx)
    function = linear.solve()
    problem.sources = [du.PointSource((0, 0), du.Ricker(0.1))]
    gradient = problem.gradient(du.Receivers(points[:1], [1]), lambda p: (0, p))
    return [
        gradient,
        *(mesh, problem, problem.matrices, problem.start(), problem.solve(0)),
        *(dx, linear, function, function.x, du.Stepper(linear.A, 0 * linear.A, time_step=1.0)),
        *(du.Circle((0, 0), 1), du.Ellipse((0, 0), (1, 2)), du.Curve(np.exp), du.LevelSet(np.exp)),
        *(du.Spline(points), du.Polygon(points), du.Outline(points), du.Arc(*points), du.Below(0)),
        *(du.LabelImage([[1]], BOX), du.Resolution(1, (1, 1), {})),
        *(
            AIR,
            du.Obstacle("soft"),
            du.PML(),
            du.Impedance(1),
            du.PowerLaw(1, 1, 1),
            du.ConstantQ(1, 1),
            du.Raster([[1, 2], [3, 4]], BOX),
        ),
        *(du.Ricker(1), du.GaussianWavelet(1), du.ToneBurst(1), du.SampledWavelet([0, 1], [0, 1])),
        *(du.Source(1.0, np.sin), du.PointSource((0, 0), np.sin), du.PlaneWave((1, 0), np.sin)),
        *(du.Transducer(points, np.sin), du.Spectrum(1), du.PeakPressure()),
        *(du.Receivers(points, [0]), du.io.FieldWriter(mesh.comm, "unwritten.vtkhdf", [0])),
    ]


def signature(function):
    """Names, kinds and defaults, without the annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def members(example):
    kind = type(example)
    ours = [c for c in kind.__mro__ if c.__module__.startswith(du.__name__)]
    names = {name for holder in (example, *ours) for name in getattr(holder, "__dict__", ())}
    for name in sorted(names - INTERNAL.get(kind.__name__, set())):
        if name == "__call__" or not name.startswith("_"):
            member = getattr(kind, name, None)
            call = signature(member) if inspect.isfunction(member) else ""
            yield f"{kind.__name__}.{name}{call}"


def python_lines():
    objects = examples()
    for module in (du, du.fem, du.io):
        for name in sorted(module.__all__):
            value = getattr(module, name)
            opaque = inspect.ismodule(value) or value in (du.Solution, du.Simulation, fem.Constant)
            yield f"{module.__name__}.{name}{'' if opaque else signature(value)}"
            if inspect.isclass(value) and value is not fem.Constant:
                assert value in map(type, objects), f"add a {name} to the examples"
    for example in sorted(objects, key=lambda example: type(example).__name__):
        yield from members(example)


def command_lines():
    group = typer.main.get_command(cli.app)
    for name, command in {"": group, **group.commands}.items():
        words = [word for p in command.params for word in (*p.opts, *p.secondary_opts)]
        yield " ".join(filter(None, ["dolfinx-unfitted", name, *words]))


def case_lines(annotation, key):
    """Each key under a type, and the words that it may be."""
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        if "shape" in annotation.model_fields:
            key += f"[{typing.get_args(annotation.model_fields['shape'].annotation)[0]}]"
        yield f"{key}: {' '.join(annotation.model_fields)}"
        for name, field in annotation.model_fields.items():
            if name != "shape":
                yield from case_lines(field.annotation, f"{key}.{name}")
    elif typing.get_origin(annotation) is typing.Literal:
        yield f"{key} = {' | '.join(typing.get_args(annotation))}"
    else:
        for inner in typing.get_args(annotation):
            yield from case_lines(inner, key)


def surface():
    return [*python_lines(), *command_lines(), *case_lines(Case, "case")]


def test_the_interface_is_the_promised_one():
    promised = Path(__file__).with_name("data") / "surface.txt"
    assert surface() == promised.read_text().splitlines()


def test_each_attribute_is_documented():
    for example in examples():
        kind = type(example)
        for line in members(example):
            name = re.match(r"\w+\.(\w+)", line)[1]
            in_class = re.search(rf"^\s+{name}: ", kind.__doc__, re.MULTILINE)
            assert in_class or (hasattr(kind, name) and getattr(kind, name).__doc__), line


if __name__ == "__main__":
    print(*surface(), sep="\n")
