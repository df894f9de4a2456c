"""Tables give the same values however they were saved, or an error that names the line."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dolfinx_unfitted.io.readers.specfem import interface_height, read_interfaces
from dolfinx_unfitted.io.readers.tables import read_points, read_samples, read_stations

POINTS = [[0.001, -2.5], [1250.5, 4.0]]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.txt"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        "0.001,-2.5\n1250.5,4",
        "0.001 , -2.5,\r\n1250.5 , 4,\r\n,,\r\n",
        "x;y\r0,001;-2,5\r1.250,5;4\r",
        "sep=;\n0.001;-2.5\n1'250.5;4\n",
        "0,001 -2,5\n1250,5 4\n",
        "0,001\t-2,5\n\n1250,5\t4,0\n",
        "0.001\t\t-2.5\n1250.5 \t4\n",
        '"0,001","-2,5"\n"1250,5","4"\n',
        '0.001,\u22122.5\n"1,250.5",+4.\n',
        "  1.d-3   -.25D+01  ! first\n  1.2505E+003   0.4000+001  # second\n",
        "Line 3 of survey 2024\n\n% remark\n0.001 -2.5\n// 9 9\n1250.5 4\n\x1a",
        "Exported,2024\nx,y\n0.001,-2.5\nx,y\n1250.5,4\n",
        "2\n0.001 -2.5\n1250.5 4\n",
        "Abstand,Tiefe\n0.001,-2.5\n1250.5,4\n",
        "y,x\n-2.5,0.001\n4,1250.5\n",
        "# y x\n-2.5 0.001\n4 1250.5\n",
        ",x,y\n0,0.001,-2.5\n1,1250.5,4\n",
        "x,y,z,note\n0.001,0,-2.5\n1250.5,0,4,deep\n",
        "X (mm)  Z [km]\n1 -0.0025\n1250500 0.004\n",
        "x,y\nmm,m\n1,-2.5\n1250500,4\n",
        "| x | y |\n|---|---|\n| 0.001 | -2.5 |\n| 1250.5 | 4 |\n",
    ],
)
def test_spellings_of_one_table(saved, text):
    assert_allclose(read_points(saved(text)), POINTS, rtol=1e-15)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(saved, encoding):
    path = saved("Größe\r\ntime (µs);value\r\n1000;-2,5\r\n1250,5e6;4\r\n", encoding)
    assert_allclose(np.transpose(read_samples(path)), POINTS, rtol=1e-15)


def test_doubles_survive_exactly(tmp_path):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(600, 2)) * 10.0 ** rng.integers(-200, 200, (600, 2))
    np.savetxt(tmp_path / "points", points, header="x y")
    assert_array_equal(read_points(tmp_path / "points"), points)


@pytest.mark.parametrize(
    ("text", "names", "networks"),
    [
        ("0.001 -2.5\n1250.5 4\n", ("", ""), ("AA", "AA")),
        ("Mic #1,0.001,-2.5\nMic 2,1250.5,4\n", ("Mic #1", "Mic 2"), ("AA", "AA")),
        ('"a, b" 0.001 -2.5\n=1+1 1250.5 4\n', ("a, b", "=1+1"), ("AA", "AA")),
        ("x;y;Station\n0,001;-2,5;007\n1250,5;4;1e3\n", ("007", "1e3"), ("AA", "AA")),
        ("id,name,x,y\n1,Nörd,0.001,-2.5\n2,NaN,1250.5,4\n", ("Nörd", "NaN"), ("AA", "AA")),
        ("S1 AA 1.d-3 -2.5 0.0 0.0\nS1\tBB\t1250.5\t4.\t0.0\t7.0\n", ("S1", "S1"), ("AA", "BB")),
        ("01 10 0.001 -2.5 0 0\n02 10 1250.5 4 0 0\n", ("01", "02"), ("10", "10")),
    ],
)
def test_stations(saved, text, names, networks):
    stations = read_stations(saved(text))
    assert (stations.names, stations.networks) == (names, networks)
    assert_array_equal(stations.points, POINTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row with two numbers"),
        ("PK\x03\x04\0\0\x08sheet", "not a text file"),
        ("1,500\t2\n3\t4\n", r"line 1: '1,500' could be 1\.5 or 1500"),
        ("1;2\n1.500;4\n", r"line 2: '1\.500' could be 1\.5 or 1500"),
        ("0,5;2\n3;4.25\n", "line 2: '4.25' has another decimal mark"),
        ("1 2\n\n3 nan\n", "line 3: column 2 holds 'nan'"),
        ("1,2\n3,\n5,6\n", "line 2: column 2 is empty"),
        ("1 2\n3 4\n5\n", "line 3: .* 1 cells where the table has 2"),
        ("x,y\n1,5,2,5\n", "line 2: .* 4 cells where the table has 2"),
        ("1 2 3\n4 5 6\n", "line 1: 3 columns hold numbers"),
        ("x y z\n1 2 3\n", "both 'y' and 'z'"),
        ("x1,x2,y\n1,2,3\n", "'x1' and 'x2' could each be the x"),
        # A damaged first row must not pass for a title.
        ("O.5 2\n3 4\n5 6\n", "line 1: .* lacks the numbers"),
        ("1m 2m\n3 4\n5 6\n", "line 1: .* lacks the numbers"),
        ("1;2\n3,4\n5,6\n", "line 1: .* lacks the numbers"),
        ("Far north,n/a,2\nB,3,4\n", "line 1: .* lacks the numbers"),
        ("name,x,y\nA,n/a,n/a\nB,3,4\n", "line 2: .* lacks the numbers"),
        ("Far north mic 1 2\nB 3 4\nC 5 6\n", "line 1: .* lacks the numbers"),
        ('"two\nlines",1,2\nB,3,4\n', "line 2: a quote is left open"),
        ("A,1,2\nB,3,4\nA,5,6\n", "line 3: 'A' is also the name on line 1"),
        ("A,1,2\n,3,4\nC,5,6\n", "line 2: the name is missing"),
        ("A,1,2\nB,3,4\nTotal,4,6\n", "line 3: 'Total' looks like a summary"),
        ("A\x1b[0m,1,2\n", "line 1: .* control character"),
        ("Nörd,1,2\n", "line 1: .* save the file as UTF-8"),
    ],
)
def test_doubtful_tables_are_refused(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_stations(saved(text, "cp1252"))


def test_times_must_increase(saved):
    with pytest.raises(ValueError, match=r"line 4: time 1\.0 follows 1\.0"):
        read_samples(saved("t,value\n0,0\n1,1\n1,2\n"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"cannot read .*absent\.csv"):
        read_points(tmp_path / "absent.csv")


INTERFACES = """\
# a bottom and a hill
2
2  # flat
0 0
9.d2 0
4 points
0, 100
300\t160
500 150
900 110
12
"""


def test_specfem_interfaces(saved):
    bottom, top = read_interfaces(saved(INTERFACES.replace("\n", "\r\n"), "utf-16"))
    assert_array_equal(bottom, [[0, 0], [900, 0]])
    assert_array_equal(top, [[0, 100], [300, 160], [500, 150], [900, 110]])
    height = interface_height(top)
    assert_allclose(height(top[:, 0]), top[:, 1])
    assert_allclose(height([0, 900], 1), [0.2, -0.1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4 points", "5", "line 11: expected x and z of point 5 of 5 on interface 2"),
        ("4 points", "3", "line 10: expected the number of elements in layer 1"),
        ("4 points", "-4", "line 6: .* is -4, but must be a whole number"),
        ("500 150", "200 150", "line 9: x = 200.0 follows 300.0"),
        ("500 150", "500,5 150,5", "line 9: expected x and z"),
        ("110\n12\n", "11", "ends before the number of elements"),
        ("12\n", "12\n0 0\n", "line 12: .* follows the last layer"),
    ],
)
def test_damaged_specfem_interfaces(saved, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_interfaces(saved(INTERFACES.replace(old, new)))
