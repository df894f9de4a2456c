"""A wall of given impedance, against the reflection of plane waves."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted.case.study import Study

WATER, Z = du.Material(rho=1000, c=1500), 1.5e6
CASE = """
[domain]
corners = [[0, 0], [1, 0.1]]
boundary = {left = "pml", right = {impedance = 3e6}, top = "hard", bottom = "hard"}
[time]
end = 1.6e-3
[background]
rho = 1000
c = 1500
[[sources]]
type = "plane"
direction = [1, 0]
wavelet = "ricker"
frequency = 5000
[[receivers]]
points = [[0.5, 0.05]]
"""


def reflected(wall, comm=MPI.COMM_SELF, **options):
    """The peak of a unit pulse after it has come back from the end of a duct."""

    def pulse(x):
        return np.exp(-(((x[0] - 0.5) / 0.08) ** 2))

    mesh = du.create_mesh(comm, [(0, 0), (1, 0.05)], (20, 1))
    problem = du.AcousticProblem(
        mesh,
        {"background": WATER},
        degree=5,
        initial_pressure=pulse,
        initial_velocity=lambda x: (pulse(x) / Z, 0 * x[0]),
        boundary={lambda x: True: "hard", "right": wall},
    )
    return problem.solve(1 / 1500, **options).pressure([(0.5, 0.02)])[0]


@pytest.mark.parametrize("scheme", ["taylor", "chebyshev"])
@pytest.mark.parametrize("ratio", [0.01, 0.3, 1, 4, 100])
def test_a_pulse_is_reflected_by_the_ratio_of_impedances(ratio, scheme):
    step = {"time_step": 1e-6} if scheme == "chebyshev" else {}
    found = reflected(du.Impedance(ratio * Z), scheme=scheme, **step)
    assert found == pytest.approx((ratio - 1) / (ratio + 1), abs=1e-3)


def test_three_ranks_agree(on_ranks):
    found = on_ranks(3, reflected, du.Impedance(3 * Z), MPI.COMM_WORLD)
    assert found == pytest.approx(3 * [0.5], abs=1e-3)


def test_an_oblique_plane_wave_is_reflected_by_ground_that_runs_into_a_pml():
    wavelet, direction = du.Ricker(1.0), np.array([0.6, -0.8])
    sides = ["left", "right", "top"]
    mesh = du.create_mesh(MPI.COMM_SELF, *du.PML().pad([(0, 0), (1, 1)], (5, 5), sides=sides))
    problem = du.AcousticProblem(
        mesh,
        {"background": problems.AIR},
        degree=6,
        sources=[du.PlaneWave(direction, wavelet, origin=(0, 1))],
        boundary=dict.fromkeys(sides, du.PML()) | {"bottom": du.Impedance(3.0)},
    )
    traces = du.Receivers([(0.7, 0.3)], np.linspace(0, 4, 81))
    problem.solve(4.0, callbacks=[traces])
    direct, image = (wavelet(traces.times - direction @ (0.7, y - 1)) for y in (0.3, -0.3))
    assert traces.pressure[0] == pytest.approx(direct + 1.4 / 3.4 * image, abs=1e-4)


def test_a_case_file_takes_it(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    study = Study(MPI.COMM_SELF, tmp_path / "case.toml")
    traces = du.Receivers([(0.5, 0.05)], [0.5 / 1500 + 3e-4, 1.5 / 1500 + 3e-4])
    study.problem.solve(1.6e-3, callbacks=[traces])
    assert traces.pressure[0] == pytest.approx([1, 1 / 3], abs=2e-3)
    (tmp_path / "case.toml").write_text(CASE.replace("3e6", "-3e6"))
    with pytest.raises(ValueError, match=r"right.*positive"):
        Study(MPI.COMM_SELF, tmp_path / "case.toml")


@pytest.mark.parametrize("z", [-1, 0, np.inf, np.nan, 1j, "3", True])
def test_what_is_no_impedance_is_refused(z):
    with pytest.raises(ValueError, match="positive number"):
        du.Impedance(z)


def test_a_marker_cannot_take_the_back_of_a_pml():
    with pytest.raises(ValueError, match="'left', which has a PML"):
        problems.problem("empty", boundary={"left": du.PML(2), lambda x: True: "hard"})
    problems.problem("empty", boundary={lambda x: True: "hard", "left": du.PML(2)})
