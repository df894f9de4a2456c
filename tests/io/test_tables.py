"""Tables give the same values however they were saved, or an error that names the line."""

import itertools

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
        "NACA 0012\n0.001 -2.5\n1250.5 4\n",
        "0.001 -2.5 0\n1250.5 4 0\n",
        "col1,col2\n0.001,-2.5\n1250.5,4\n",
        "# y down\n0.001,-2.5\n1250.5,4\n",
        "y, Abstand\n-2.5, 0.001\n4, 1250.5\n",
        "depth,range\n-2.5,0.001\n4,1250.5\n",
        "PosY,PosX\n-2.5,0.001\n4,1250.5\n",
        "x_err,y,x\n9,-2.5,0.001\n9,4,1250.5\n",
        "# columns: y x\n# by hand\n-2.5 0.001\n4 1250.5\n",
        "# y, x\n-2.5 0.001\n4 1250.5\n",
        "x,y\n#7,8\n0.001,-2.5\n1250.5,4\n",
        '"Points:0","Points:1","Points:2"\n0.001,-2.5,0\n1250.5,4,0\n',
        '"Point ID","v:0","Points_0","Points_1","Points_2"\n0,9,0.001,0,-2.5\n1,9,1250.5,0,4\n',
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


TITLES = [
    "Receiver list",
    "Depth profile",
    "Depth profile (m)",
    "Depth profile, May",
    "Bed profile (smoothed)",
    "Profile A, smoothed (v2)",
    "Time series in water",
    "Pressure pulse",
    "Pressure signal",
    "Second run",
    "Steel bar",
    "Station positions, tank 2",
    "Measured at 20 degrees in a 3 ft tank",
    "Created 2024-03-12 10:11:12",
]


@pytest.mark.parametrize("title", TITLES)
def test_a_title_changes_nothing(saved, title):
    for mark, header, separator in itertools.product(["", "# "], ["", "x y\n"], " ,;\t"):
        path = saved(f"{mark}{title}\n" + f"{header}0.001 -2.5\n1250.5 4\n".replace(" ", separator))
        assert_array_equal(read_points(path), POINTS)
        assert_array_equal(read_stations(path).points, POINTS)
        assert_array_equal(np.transpose(read_samples(path)), POINTS)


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
        ("S1 AA 1.d-3 -2.5 0.0 0.0\nS1\tBB\t1250.5\t4.\t7.0\t0.0\n", ("S1", "S1"), ("AA", "BB")),
        ("Su\u0308d 0.001 -2.5\nB 1250.5 4\n", ("S\u00fcd", "B"), ("AA", "AA")),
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
        ("about 1,2\n3,4\n5,6\n", "line 1: .* lacks the numbers"),
        ("1 mm 2 mm\n3 mm 4 mm\n", "line 1: the unit 'mm' stands in a row"),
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
        ("A AA 1 2 0 0\nB AA 3 4 0 7.5\n", "line 2: the burial is 7.5"),
        ("station,x,z,burial\nA,1,2,3\n", "line 2: the burial is 3"),
        ("1 0.5 0\n2 0.7 0\n", "3 columns hold numbers"),
        ("Profile X\n1 2\n", "'Profile X' could be a title, or put y before x"),
        ("lat,lon\n48.1,11.5\n", "'lat' is an angle"),
        ("Nörd,1,2\n", "line 1: .* save the file as UTF-8"),
    ],
)
def test_doubtful_tables_are_refused(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_stations(saved(text, "cp1252"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name,x,y\n#1,0.001,-2.5\nref,1250.5,4\n", ("#1", "ref")),
        ("# two of them\n#1 0.001 -2.5\n#2 1250.5 4  # far\n", ("#1", "#2")),
        ('"#A";0,001;-2,5\n# B;1;2\n"%C";1250,5;4\n', ("#A", "%C")),
        ("#1 AA 0.001 -2.5 0 0\n# S2 AA 1 2 0 0\nS3 AA 1250.5 4 0 0\n", ("#1", "S3")),
        ("Made on 12 March 2024\n#1 0.001 -2.5\n#2 1250.5 4\n", ("#1", "#2")),
        ("#x,y,name\n0.001,-2.5,#1\n1250.5,4,#2\n", ("#1", "#2")),
    ],
)
def test_names_that_begin_like_comments(saved, text, names):
    stations = read_stations(saved(text))
    assert stations.names == names
    assert_array_equal(stations.points, POINTS)


@pytest.mark.parametrize(
    "text", ["A,1,2\n#B,3,4\n", "A\t\t1\t2\n\t#B\t3\t4\n", "id,x,y\n#1,3,4\n2,1,2\n"]
)
def test_a_row_that_may_be_a_comment_is_not_dropped_in_silence(saved, text):
    with pytest.warns(UserWarning, match="line 2 is skipped as a comment"):
        assert read_stations(saved(text)).points.tolist() == [[1, 2]]


def rows(template):
    """Four samples a microsecond apart, in some format."""
    return "".join(
        template.format(k=k, us=k - 2, s=(k - 2) * 1e-6, v=v, mv=1e3 * v) + "\n"
        for k, v in enumerate([0, 0.25, -0.5, 0])
    )


OSCILLOSCOPES = {
    "Keysight": "x-axis,1\nsecond,Volt\n" + rows("{s:+.1E},{v:+.2E}"),
    "LeCroy": "LECROYWR640Zi,59827,Waveform\nSegments,1,SegmentSize,502\n"
    "Segment,TrigTime,TimeSinceSegment1\n#1,12-Mar-2021 10:11:12,0\nTime,Ampl\n" + rows("{s},{v}"),
    "Rigol": "X,CH1,Start,Increment,\nSequence,Volt,-2.0e-06,1.0e-06\n" + rows("{k},{v},"),
    "Rigol, with times": "Time(s),CH1mV\n" + rows("{s},{mv}"),
    "Siglent": "Record Length,Analog:1400\nSample Interval,CH1:1.0E-06\nVertical Units,CH1:V\n"
    "Vertical Scale,CH1:0.5\nSource,CH1\nSecond,Volt\n" + rows("{s},{v}"),
    "Tektronix": "Model,MSO54\nHorizontal Units,s\nSample Interval,1e-6\nRecord Length,4\n"
    "Vertical Units,mV\nLabel,\nTIME,CH1\n" + rows("{s},{mv}"),
    "Tektronix, side by side": "Record Length,4.0e+00,,-2e-6,0,\nSource,CH1,,-1e-6,0.25,\n"
    "Vertical Units,V,,0,-0.5,\n,,,1e-6,0,\n",
    "PicoScope": "Time;Channel A\n(us);(mV)\n\n" + rows("{us},0;{mv:.0f},0"),
    "ParaView": '"Time","avg(pressure)","N"\n' + rows("{s},{v},1"),
    "COMSOL": "% Model: tank.mph\n% Time (\u00b5s)     Total acoustic pressure (Pa), Point: 1\n"
    + rows("{us}   {v}"),
    "savetxt": "# time (us), pressure (Pa)\n" + rows("{us} {v}"),
    "German": "Zeit (us),Druck\n" + rows("{us},{v}"),
    "our own": "time (s),p x (Pa)\n" + rows("{s},{v}"),
}


@pytest.mark.parametrize("maker", OSCILLOSCOPES)
def test_exports_of_instruments_and_programs(saved, maker):
    times, values = read_samples(saved(OSCILLOSCOPES[maker]))
    assert_allclose(times, [-2e-6, -1e-6, 0, 1e-6], atol=1e-20)
    assert_allclose(values, [0, 0.25, -0.5, 0])


def test_a_changed_file_is_read_again(saved):
    read_samples(saved("0 1\n1 2\n"))[1][:] = 0
    assert read_samples(saved("0 1\n1 2\n"))[1].tolist() == [1, 2]
    assert read_samples(saved("0 1\n1 3\n"))[1].tolist() == [1, 3]


def test_an_aerofoil_in_lednicers_form_goes_round(saved):
    path = saved("NACA 0012 AIRFOIL\n 3. 3.\n\n0 0\n.5 .06\n1 .001\n\n0 0\n.5 -.06\n1 -.001\n")
    assert read_points(path).T.tolist() == [[1, 0.5, 0, 0.5, 1], [0.001, 0.06, 0, -0.06, -0.001]]


def test_bellhops_ranges_are_in_kilometres(saved):
    assert read_points(saved("'L'\n2\n0 50\n1.5 40\n")).tolist() == [[0, 50], [1500, 40]]


@pytest.mark.parametrize("read", [read_points, read_samples, read_stations, read_interfaces])
def test_limits(saved, read):
    with pytest.raises(ValueError, match="2,000,001 lines, and the limit is 2,000,000"):
        read(saved("1 2\n" * 2_000_001))
    with pytest.raises(ValueError, match="line 2: the line is longer than 20,000 characters"):
        read(path := saved("1 2\n" + "1 " * 10_001))
    with path.open("r+b") as file:
        file.truncate(128_000_001)
    with pytest.raises(ValueError, match="larger than 128 MB"):
        read(path)


def test_too_many_cells(saved):
    with pytest.raises(ValueError, match="10,001,000 cells, and the limit is 10,000,000"):
        read_points(saved(("1," * 999 + "1\n") * 10_001))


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
    assert_allclose(np.diff(height([[0, 1e-4], [900 - 1e-4, 900]])).T / 1e-4, [[0.2, -0.1]], 1e-5)
    assert_allclose(height([-500, 2000]), [100, 110])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("# a bottom", "A bottom"),
        ("\n", ";;\n;;\n"),
        ("500 150", '"500","150"'),
        ("500 150", "500,0;150,000"),
        ("500 150", "500,0\t150"),
        ("9.d2", "9.D2"),
    ],
)
def test_spellings_of_specfem_interfaces(saved, old, new):
    bottom, top = read_interfaces(saved(INTERFACES.replace(old, new)))
    assert bottom.tolist() == [[0, 0], [900, 0]]
    assert top.tolist() == [[0, 100], [300, 160], [500, 150], [900, 110]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4 points", "5", "line 11: expected x and z of point 5 of 5 on interface 2"),
        ("4 points", "3", "line 10: expected the number of elements in layer 1"),
        ("4 points", "-4", "line 6: .* is -4, but must be a whole number"),
        ("500 150", "200 150", "line 9: x = 200.0 follows 300.0"),
        ("500 150", "500,500 150,500", "line 9: expected x and z"),
        ("110\n12\n", "11", "ends before the number of elements"),
        ("12\n", "12\n0 0\n", "line 12: .* follows the last layer"),
    ],
)
def test_damaged_specfem_interfaces(saved, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_interfaces(saved(INTERFACES.replace(old, new)))
