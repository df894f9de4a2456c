"""An SVG drawing is read as a viewer shows it, or refused by name."""

import math

import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure

import dolfinx_unfitted as du
from dolfinx_unfitted.io.readers.shape_files import read_shape
from random_svgs import Artist, by_resvg, disagreement
from shape_files import MM, areas, bounds, svg

pytestmark = pytest.mark.filterwarnings("error")

PI = math.pi
RINGS = "M10 10h60v60h-60z M20 20h20v20h-20z"


@pytest.mark.parametrize(
    ("body", "exact"),
    [
        ('<circle cx="50" cy="40" r="20"/>', 400 * PI),
        ('<rect x="10" y="10" width="50" height="30" rx="5"/>', 1500 - 25 * (4 - PI)),
        ('<rect x="10%" y="10" width="50%" height="25%"/>', 1000),
        ('<ellipse rx="20" ry="10" transform="translate(50 40) skewX(30) scale(1 -2)"/>', 400 * PI),
        ('<g transform="rotate(20 50 40)"><path d="M30 40a20 10 0 1 1 40 0z"/></g>', 100 * PI),
        ('<path d="M10 10Q40 70 70 10"/>', 2 / 3 * 60 * 30),
        ('<path d="M10 10C10 60 60 60 60 10Z"/>', 0.6 * 50 * 50),
        (f'<path d="{RINGS}"/>', 3600),
        (f'<g style="fill-rule: evenodd"><path d="{RINGS}"/></g>', 3200),
        ('<path d="M10 10h60v60h-60z M20 20v20h20v-20z"/>', 3200),
        ('<polygon points="10,10 50,50 50,10 10,50"/>', 800),
        ('<polygon points="0,9 10,9 20,8 30,8 40,9 50,9 60,8 70,9 70,19 0,19"/>', 730),
        (
            '<g fill="none" stroke="red"><circle cx="50" cy="40" r="9"/>'
            '<circle cx="50" cy="40" r="20"/></g>',
            319 * PI,
        ),
        (
            '<line stroke="red" x1="9" y1="9" x2="39" y2="9"/>'
            '<polyline stroke="red" fill="none" points="9,9 9,29 39,9.0001"/>',
            300,
        ),
        (
            '<defs><circle id="a" r="5"/></defs><symbol id="s" viewBox="0 0 2 2"><rect width="2" '
            'height="1"/></symbol><marker><rect width="90" height="70"/></marker><use href="#s" '
            'x="50" y="50" width="10" height="10"/><use href="#s" width="20" height="20"/>',
            250,
        ),
        (
            '<style>.off {display: none}</style><rect width="10" height="10"/><text>a</text>'
            '<circle class="off" r="50"/><g opacity="0"><circle r="60"/></g>'
            '<circle r="70" visibility="hidden"/>',
            100,
        ),
    ],
)
def test_an_svg_shape_has_its_exact_area(saved, body, exact):
    shapes = du.io.read_shapes(saved("a.svg", svg(body)))
    assert areas(shapes) == dict.fromkeys(list(shapes)[:1], pytest.approx(exact, rel=2e-7))


@pytest.mark.parametrize(
    ("page", "unit", "expected"),
    [
        (MM, None, (10, 40, 40, 60)),
        ('width="20CM" height="20cm" viewBox="0,-20,100,80"', None, (20, 60, 80, 100)),
        ('width="1in" height="1in"', None, np.array([10, 56, 40, 76]) * 25.4 / 96),
        ('viewBox="0 0 100 80"', "cm", (100, 400, 400, 600)),
        (MM, "um", (0.01, 0.04, 0.04, 0.06)),
    ],
)
def test_an_svg_page_gives_the_scale_and_y_points_up(saved, page, unit, expected):
    path = saved(
        "a.svg", "\n" + svg('<rect x="10" y="20" width="30" height="20"/>', page), "utf-16"
    )
    assert bounds(du.io.read_shapes(path, unit=unit)["a"]) == pytest.approx(expected, rel=1e-12)


def test_svg_regions_are_painted_as_in_the_picture(saved):
    body = (
        '<g inkscape:label="Plate"><rect x="10" y="10" width="60" height="60"/></g>'
        '<circle id="c1" inkscape:label="hole" cx="40" cy="40" r="10" fill="white"/>'
        '<circle id="pin" cx="40" cy="40" r="5" fill="#F00"/><use href="#pin" x="20"/>'
        '<rect id="tank" x="5" y="5" width="90" height="70" fill="none" stroke="red"/>'
    )
    path = saved("a.svg", svg(body))
    exact = {"tank": 2700, "Plate": 3600 - 125 * PI, "hole": 75 * PI, "pin": 50 * PI}
    assert areas(du.io.read_shapes(path)) == pytest.approx(exact, rel=1e-7)
    for where in {"fill": "#000000"}, {"layer": "plate"}:
        assert areas({"a": read_shape(path, where, None)})["a"] == pytest.approx(exact["Plate"])
    with pytest.raises(ValueError, match="painted in #000000, #ff0000, #ffffff"):
        read_shape(path, {}, None)


def test_circles_that_cross_at_their_samples_keep_the_corners(saved):
    path = saved("a.svg", svg('<circle cx="40" cy="40" r="20"/><circle cx="60" cy="40" r="20"/>'))
    exact = 400 * (4 * PI / 3 + math.sqrt(3) / 2)
    assert areas(du.io.read_shapes(path))["a"] == pytest.approx(exact, rel=1e-7)


@pytest.fixture
def read(saved):
    """All that is read of a drawing, in mm."""

    def whole(body, page=MM, unit=None):
        shapes = du.io.read_shapes(saved("a.svg", svg(body, page)), unit=unit).values()
        union = shapely.union_all([shapely.geometry.shape(shape) for shape in shapes])
        return shapely.transform(union, lambda points: 1e3 * points)

    return whole


@pytest.mark.parametrize("seed", range(12))
def test_a_random_drawing_is_what_resvg_draws(saved, seed):
    text, size = Artist(seed).drawing()
    assert disagreement(saved("a.svg", text), size, by_resvg(text, size))[0] == 0


def test_that_comparison_sees_a_shape_that_is_out_of_place(saved):
    text, size = svg(BAR, 'width="1.25in" height="1.25in"'), np.full(2, 1.25 * 0.0254)
    moved = saved("a.svg", text.replace('x="10"', 'x="11"'))
    assert disagreement(moved, size, by_resvg(text, size))[0] > 100


BAR = '<rect id="bar" class="a" x="10" y="10" width="30" height="20"/>'
TILE = '<rect x="70" y="50" width="20" height="20"/>'
WINDOW = '<clipPath id="w"><rect width="20%" height="80"/></clipPath>'


def bar(attributes):
    return BAR.replace("/>", f" {attributes}/>")


@pytest.mark.parametrize(
    "hidden",
    [
        f'<style>#g rect {{display: none}}</style><g id="g">{BAR}</g>',
        f"<style>#bar {{display: none}} .a {{display: inline}}</style>{BAR}",
        "<style>.a {display: none !important}</style>" + bar('style="display: inline"'),
        f"<style>@media screen {{.a {{fill: none}}}} @media print {{* {{fill: red}}}}</style>{BAR}",
        bar('style="/* off */ DISPLAY:none !important"'),
        bar('fill="none"'),
        bar('fill="none" stroke="red" stroke-width="0"'),
        bar('style="fill-opacity: 0; stroke: red; stroke-opacity: 0%"'),
        bar('fill="url(#gone) none"'),
        '<linearGradient id="g"><stop stop-opacity="0"/></linearGradient>' + bar('fill="url(#g)"'),
        f'<g color="transparent" fill="currentColor">{BAR}</g>',
        f"<switch><text>a</text>{BAR}</switch>",
        f'<svg width="5" height="5">{BAR}</svg>',
        f'<clipPath id="c"/><g clip-path="url(#c)">{BAR}</g>',
        '<image href="a.png" display="none"/><g filter="url(#f)"><text>a</text></g>',
    ],
)
def test_what_cannot_be_seen_is_left_out(read, hidden):
    assert read(hidden + TILE).bounds == pytest.approx((70, 10, 90, 30))


@pytest.mark.parametrize(
    ("body", "exact", "box"),
    [
        (bar('transform="rotate(90)" transform-origin="25 20"'), 600, (15, 45, 35, 75)),
        (bar('style="transform: translate(10%, 8px) scaleY(2)"'), 1200, (20, 12, 50, 52)),
        (f'<switch><foreignObject requiredExtensions="a"/>{BAR}{TILE}</switch>', 600, None),
        (f'<g fill-rule="evenodd"><path fill-rule="inherit" d="{RINGS}"/></g>', 3200, None),
        ('<path d="M10 30Q25 -10 40 30S70 30 90 30V75H10z"/>', 3600 + 400, None),
        ('<path d="M10. 10.H40.V30.H10.z"/>', 600, None),
        (
            '<circle cx="50%" cy="50%" r="10%"/>',
            82 * PI,
            9.0554 * np.r_[-1, -1, 1, 1] + (50, 40, 50, 40),
        ),
        ('<svg x="9" width="40" height="40"><rect width="50%" height="25%"/></svg>', 200, None),
        ('<svg width="40" height="40"><circle cx="40" cy="40" r="30"/></svg>', 225 * PI, None),
        (WINDOW + bar('clip-path="url(#w)"'), 200, (10, 50, 20, 70)),
        (WINDOW + bar('clip-path="url(#w)" fill="none" stroke="red"'), 200, (10, 50, 20, 70)),
        (
            '<symbol id="s" viewBox="0 0 4 4"><rect width="50%" height="4"/></symbol>'
            '<use href="#s" width="20%" height="25%"/>',
            200,
            (0, 60, 10, 80),
        ),
        # A line that doubles back leaves a spike without width.
        ('<path transform="skewX(9.2546)" d="M38.132 20.606v-20.1V31.246H68.08z"/>', 159.32, None),
    ],
)
def test_styles_pages_and_clips_place_a_shape(read, body, exact, box):
    found = read(body)
    assert found.area == pytest.approx(exact, rel=1e-3)
    assert box is None or found.bounds == pytest.approx(box, abs=1e-3)


OLD = 'inkscape:version="0.48.5 r10040"'


@pytest.mark.parametrize(
    ("page", "unit", "expected"),
    [
        ('width="100mm" height="80mm" viewBox="-50 -40 100 80"', None, (60, 10, 90, 30)),
        ('width="100mm" height="100mm" viewBox="0 0 100 50"', None, (10, 45, 40, 65)),
        (
            'width="1cm" height="2cm" viewBox="0 0 50 50" preserveAspectRatio="none"',
            None,
            (2, 8, 8, 16),
        ),
        (f'width="1in" height="1in" {OLD}', None, np.r_[10, 60, 40, 80] * 25.4 / 90),
        (f'width="90" height="90" {OLD}', None, np.r_[10, 60, 40, 80] * 25.4 / 90),
        (
            'width="1in" height="1in" inkscape:version="0.92.4"',
            None,
            np.r_[10, 66, 40, 86] * 25.4 / 96,
        ),
        ('viewBox="0 0 96 96"', "px", np.r_[10, 66, 40, 86] * 25.4 / 96),
        ('viewBox="0 0 72 72"', "pt", np.r_[10, 42, 40, 62] * 25.4 / 72),
    ],
)
def test_the_origin_is_the_corner_of_the_page_and_its_size_is_true(read, page, unit, expected):
    assert read(BAR, page, unit).bounds == pytest.approx(expected)


def test_the_unit_that_a_program_counts_is_suggested(saved):
    text = svg(BAR, 'viewBox="0 0 72 72"')
    with pytest.raises(ValueError, match='Illustrator counts points, so give unit "pt"'):
        du.io.read_shapes(saved("a.svg", f"<!-- Generator: Adobe Illustrator 21.0.0 -->{text}"))
    with pytest.raises(ValueError, match="'px' is not a unit of length"):
        du.io.read_shapes(saved("a.csv", "0,0\n9,0\n9,9"), unit="px")


def test_a_transparent_figure_of_matplotlib_gives_what_its_axes_show(tmp_path):
    figure = Figure(figsize=(2, 1))
    axes = figure.add_axes((0, 0, 0.5, 1), xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    axes.fill([0.5, 1.5, 1.5, 0.5], [0.25, 0.25, 0.5, 0.5])
    figure.savefig(tmp_path / "a.svg", transparent=True)
    (shape,) = du.io.read_shapes(tmp_path / "a.svg").values()
    assert bounds(shape) == pytest.approx(25.4 * np.r_[0.5, 0.25, 1, 0.5])


def test_a_shape_beside_the_page_is_read_and_pointed_out(read):
    with pytest.warns(UserWarning, match="such as 'bar', lie off the page"):
        assert read(bar('transform="translate(-60)"')).area == pytest.approx(600)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (bar('mask="url(#m)"'), "the mask of <rect> 'bar'"),
        (f'<g style="filter: blur(2px)">{BAR}</g>', "the filter of a <g>"),
        (bar('style="width: 5px"'), "the width of"),
        (bar('style="rotate: 5deg"'), "the rotate of"),
        (bar('transform="scale(2)" style="transform-box: fill-box"'), "the transform-box of"),
        (bar('clip-path="circle(5px)"'), "clip-path='circle"),
        (bar('clip-path="url(#gone)"'), "'#gone', which is not in the file"),
        (bar('style="fill: var(--steel)"'), "fill='var"),
        (bar('systemLanguage="de"'), "the systemLanguage of"),
        ('<path d="M9 9H50V50z" marker-end="url(#arrow)"/>', "the marker-end of"),
        ('<circle r="2em"/>', "r='2em'"),
        ('<path d="M9 9H50V50e"/>', "path data near"),
        ('<image href="a.png"/>' + BAR, "a <image> is a picture"),
        (BAR.replace("/>", '><set attributeName="x" to="5"/></rect>'), "animation <set>"),
        (f'<style>@import "a.css";</style>{BAR}', "@import"),
        (f"<style>@media (min-width: 9px) {{rect {{fill: none}}}}</style>{BAR}", "min-width"),
        (bar('fill="none"'), "give them a fill or a stroke"),
    ],
)
def test_what_changes_the_picture_and_is_not_followed_is_refused_by_name(read, body, message):
    with pytest.raises(ValueError, match=message):
        read(body)
