"""The chosen resolution gives the accuracy asked for, and a poor one is warned of."""

import math
import re
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
from dolfinx_unfitted.model.phased_arrays import representatives
from dolfinx_unfitted.model.wavelets import share_by
from exact import PlaneWaveOnCylinder

BOX = [(-1, -1), (1, 1)]
FLUID = {"background": du.Material(rho=1.0, c=1.0)}


def relative_error(problem, points, times, exact):
    receivers = du.Receivers(points, times)
    problem.solve(times[-1], callbacks=[receivers])
    return np.linalg.norm(receivers.pressure - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("accuracy", "degree"), [(1e-2, 2), (1e-2, None), (1e-3, 4), (1e-4, None), (1e-6, 8)]
)
def test_a_pulse_arrives_with_about_the_error_asked_for(accuracy, degree):
    duct, wavelet, pml = [(0, 0), (5, 0.01)], du.Ricker(2.0), du.PML(12)
    chosen = du.choose_resolution(duct, FLUID, wavelet, accuracy=accuracy, degree=degree)
    # The duct is made as wide as a cell is long, which spares the time step.
    box = [(0, 0), (5, 5 / chosen.cells[0])]
    mesh = du.create_mesh(MPI.COMM_SELF, *pml.pad(box, chosen.cells, sides=["left", "right"]))
    problem = du.AcousticProblem(
        mesh,
        FLUID,
        degree=chosen.degree,
        sources=[du.PlaneWave((1, 0), wavelet)],
        boundary={"left": pml, "right": pml, "bottom": "hard", "top": "hard"},
    )
    x, times = np.linspace(4, 5, 37)[:, None], np.linspace(4, 6.5, 80)
    error = relative_error(problem, x * (1, 0), times, wavelet(times - x))
    assert accuracy / 6 < error < accuracy


def test_a_slow_rod_is_refined_and_meets_the_accuracy():
    wavelet, materials = du.Ricker(0.7), FLUID | {"rod": du.Material(rho=0.5, c=0.23)}
    chosen = du.choose_resolution(BOX, materials, wavelet, duration=5, degree=4)
    assert chosen.refine == {"rod": 2}
    padded, rod = du.PML().pad(BOX, chosen.cells), {"rod": du.Circle((0, 0), 0.3)}
    mesh = du.create_mesh(MPI.COMM_SELF, *padded, rod, refine=chosen.refine)
    sources = [du.PlaneWave((1, 0), wavelet)]
    problem = du.AcousticProblem(mesh, materials, degree=4, sources=sources, boundary=du.PML())
    points, times = np.random.default_rng(0).uniform(-0.4, 0.4, (20, 2)), np.linspace(0, 5, 50)
    exact = PlaneWaveOnCylinder(wavelet, radius=0.3, rod=(0.5, 0.23), tolerance=1e-8)
    assert relative_error(problem, points, times, exact.pressure(points.T, times)) < 1e-3


def cells(materials=FLUID, frequency=10.0, **options):
    return du.choose_resolution(BOX, materials, frequency, degree=4, **options).cells[0]


def test_what_asks_for_more_cells():
    assert cells(accuracy=1e-5) > cells() < cells(duration=300.0)
    assert cells(frequency=[3.0, du.Ricker(1.0), 10.0]) == cells()
    assert cells(frequency=du.Ricker(10.0)) > cells() > cells(frequency=du.Ricker(10 / 3.6))
    fast = {"steel": du.Material(rho=8, c=4), "wall": du.Obstacle("hard")}
    assert cells(FLUID | fast) == cells()
    graded = {"background": du.Material(rho=1, c=lambda x: 2 + x[1])}
    assert cells(graded, duration=3.0) == cells(duration=3.0)


def test_units_do_not_matter():
    water = {"background": du.Material(rho=1000, c=1500)}
    in_si = du.choose_resolution(np.multiply(BOX, 0.01), water, du.Ricker(1.5e6, amplitude=1e-200))
    assert in_si == du.choose_resolution(BOX, FLUID, du.Ricker(10.0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"corners": [(1, 1), (0, 0)]}, "corners must be"),
        ({"materials": FLUID["background"]}, "map names to"),
        ({"materials": {"background": 1500}}, "map names to"),
        ({"materials": {"background": du.Obstacle("hard")}}, "no fluid"),
        ({"materials": {"a": du.Material(rho=1, c=lambda x: -1)}}, "nowhere in the box positive"),
        ({"frequency": -1.0}, "give a positive number"),
        ({"frequency": "1 MHz"}, "give a positive number"),
        ({"frequency": []}, "makes no sound"),
        ({"frequency": du.Ricker(1e-3)}, "makes no sound"),
        ({"frequency": lambda t: du.Ricker(1.0, delay=5)(t)}, "makes no sound"),
        ({"frequency": lambda t: np.random.default_rng(0).normal(size=t.shape)}, "too rough"),
        ({"frequency": 1e9}, "check the units"),
        ({"frequency": 1e300}, "check the units"),
        ({"accuracy": 0}, "accuracy is 0"),
        ({"accuracy": 5}, "accuracy is 5"),
        ({"duration": math.inf}, "duration is inf"),
        ({"degree": 9}, "degree is 9"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        du.choose_resolution(**({"corners": BOX, "materials": FLUID, "frequency": 1.0} | change))


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_example_in_the_manual_refines_the_air():
    text = (Path(__file__).parents[2] / "docs" / "resolution.md").read_text(encoding="utf-8")
    scope = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), scope)
    assert scope["chosen"].refine == {"air": 2}


def start(wavelet, t_end, refine=None):
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (8, 8), {"mud": du.Below(0.1)}, refine=refine)
    materials, sources = (
        FLUID | {"mud": du.Material(rho=1, c=0.5)},
        [du.PointSource((0, 0), wavelet)],
    )
    du.AcousticProblem(mesh, materials, degree=3, sources=sources).start(t_end)


@pytest.mark.parametrize("t_end", [0.0, 0.01, 5.0, math.inf])
def test_an_under_resolved_source_is_warned_of(t_end):
    with pytest.warns(UserWarning, match=r"Ricker.*under-resolved.*'mud' has 2\.2 nodes") as caught:
        start(du.Ricker(1.0), t_end)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*under-resolved")
        start(du.Ricker(1.0), t_end, refine={"mud": 1})


def test_a_mistake_in_the_units_is_warned_of():
    with pytest.warns(UserWarning, match="under-resolved"):
        start(du.Ricker(1e3), 5.0)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("amplitude", [1e-300, 1e308, -1.7e308])
def test_the_amplitude_does_not_change_the_choice(amplitude):
    box, times = [(0, 0), (4, 4)], np.linspace(0, 3, 100)
    materials, loud = {"background": du.Material(rho=1, c=1)}, du.Ricker(1, amplitude=amplitude)
    expected = du.choose_resolution(box, materials, du.Ricker(1))
    for wavelet in (loud, du.SampledWavelet(times, loud(times))):
        assert du.choose_resolution(box, materials, wavelet) == expected


SAMPLES = np.linspace(0, 0.6, 200)
ARRAYS = {
    "steered": lambda s: du.Ricker(5.0, 0.3 + 2 * s, amplitude=np.sin(np.pi * s)),
    "early": lambda s: du.Ricker(5.0, 0.22 + s / 20),
    "swept": lambda s: du.ToneBurst(4 + 3 * np.sin(3 * s), cycles=3),
    "partly late": lambda s: du.GaussianWavelet(5 + 5 * s, 0.3 + 5 * s),
    "measured": lambda s: du.SampledWavelet(SAMPLES + s, (s - 0.4) * du.Ricker(5.0)(SAMPLES)),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_a_few_wavelets_stand_for_an_array(name):
    many = [ARRAYS[name](s) for s in np.linspace(0, 1, 1000)]
    assert len(representatives(many, 3.0)) <= 6
    # Functions that hide what they are must each be looked at.
    some = many[::111]
    hidden = [lambda t, w=w: w(t) for w in some if share_by(w, 3) > 1e-6]
    assert cells(frequency=some, duration=3.0) == cells(frequency=hidden, duration=3.0)


def test_unlike_wavelets_all_count():
    class Faster(du.Ricker):
        def __call__(self, t):
            return super().__call__(3 * np.asarray(t))

    plain = [du.Ricker(5.0, 0.3), du.Ricker(5.0, 0.9)]
    for odd in (Faster(5.0, 0.6), du.Ricker(4.0, 0.1), du.ToneBurst(5.0, 0.6), np.sin):
        assert any(wavelet is odd for wavelet in representatives([*plain, odd], 3.0))
