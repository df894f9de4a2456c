"""A failure on one rank ends the job, and the library's messages stay apart from the user's."""

import sys
import time
import tomllib

from mpi4py import MPI

import pytest

import dolfinx_unfitted as du
from dolfinx_unfitted import _abort
from dolfinx_unfitted._communicators import duplicate, private
from dolfinx_unfitted._parallel import collective

WORLD = MPI.COMM_WORLD
BOX = [(0, 0), (2, 1)]


class Callback:
    times = (0.2,)

    def __init__(self, action):
        self.action = action

    def __call__(self, solution):
        self.action(solution)


def problem(comm=WORLD, **options):
    mesh = du.create_mesh(comm, BOX, (12, 6), {"rod": du.Circle((1.1, 0.5), 0.3)})
    materials = dict.fromkeys(["background", "rod"], du.Material(rho=1, c=1))
    options = {"sources": [du.PointSource((0.4, 0.5), du.Ricker(0.5))]} | options
    return du.AcousticProblem(mesh, materials, degree=3, **options)


def fail_on_one(where, rank):
    _abort._PATIENCE = 0.3

    def fail(*_):
        if WORLD.rank == int(rank):
            open("no/such/folder/log.txt", "w").close()  # noqa: PTH123
        return 0.0

    if where == "script":
        sys.excepthook = sys.__excepthook__  # as a library that prints finer tracebacks does
        fail()
    elif where == "exit":
        try:
            fail()
        except OSError as error:
            sys.exit(str(error))
    elif where == "function":
        problem(initial_pressure=fail).solve(0.3)
    problem().solve(0.3, callbacks=[Callback(lambda solution: (fail(), solution.energy()))])


@pytest.mark.parametrize(
    ("where", "rank", "flags"),
    [("callback", 0, ""), ("function", 1, ""), ("script", 2, ""), ("exit", 1, "-m mpi4py")],
)
def test_an_exception_on_one_rank_ends_all_with_its_message(mpirun, where, rank, flags):
    result = mpirun(3, *flags.split(), __file__, "fail_on_one", where, rank, check=False)
    assert result.returncode != 0
    assert "No such file or directory: 'no/such/folder/log.txt'" in result.stderr


class Enough(Exception):
    pass


class Awkward(KeyError):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def go_on_after_errors():
    _abort._PATIENCE = 0.1
    errors = [
        (Enough("so"), Enough, "so"),
        (Awkward(1, 2), KeyError, "1 and 2"),
        (tomllib.TOMLDecodeError("ü" * 10**5), ValueError, "üüü"),
        (SystemExit(4), SystemExit, "4"),
    ]
    for k, (error, kind, text) in enumerate(errors):
        with pytest.raises(kind, match=text), collective(WORLD):
            if WORLD.rank == k % WORLD.size:
                raise error
            time.sleep(0.2 * (k == 1))  # the failed rank does not wait that long

    def enough(solution):
        if WORLD.rank == 2:
            raise Enough

    case = problem()
    with pytest.raises(Enough):
        case.solve(0.3, callbacks=[Callback(enough)])
    # A receive that would take any message, on either communicator that the user knows.
    waiting = [comm.irecv() for comm in (WORLD, case.mesh.comm)]
    assert case.solve(2.5).energy() == pytest.approx(problem(MPI.COMM_SELF).solve(2.5).energy())
    for comm, request in zip((WORLD, case.mesh.comm), waiting, strict=True):
        comm.send("mine", (comm.rank + 1) % comm.size)
        assert request.wait() == "mine"
    du.create_mesh(WORLD, BOX, (0, 6))


def test_errors_that_all_ranks_raise_can_be_caught_and_need_no_abort(mpirun):
    result = mpirun(3, __file__, "go_on_after_errors", check=False)
    assert result.returncode == 1 and "abort" not in result.stderr.lower()
    assert result.stderr.count("du.create_mesh(WORLD, BOX, (0, 6))") == 3, result.stderr


def swallow_an_error():
    _abort._PATIENCE = 0.1
    try:
        with collective(WORLD):
            assert WORLD.rank == 0, "a matter for one rank"
            WORLD.barrier()
    except AssertionError:
        pass


def test_a_rank_that_catches_its_error_and_ends_does_not_leave_the_others_waiting(mpirun):
    result = mpirun(2, __file__, "swallow_an_error", check=False)
    assert result.returncode != 0 and "a matter for one rank" in result.stderr


def test_communicators_do_not_leak():
    """MPICH has room for 2048."""
    assert du.create_mesh(WORLD, BOX, (1, 1)).comm is duplicate(WORLD) != WORLD
    for k in range(2100):
        comm = WORLD.Dup()
        own = duplicate(comm)
        assert duplicate(own) is own is duplicate(comm) and own.Compare(comm) == MPI.CONGRUENT
        assert private(own) is private(comm) is not own
        comm.Free()
        own.barrier()  # it outlives the original
        if k % 2:
            own.Free()


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
