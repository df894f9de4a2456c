"""Seeded SVG drawings, and how far what is read of one differs from a renderer's picture."""

import io
import warnings

import numpy as np
import resvg_py
import shapely
from PIL import Image
from scipy import ndimage

import dolfinx_unfitted as du
from dolfinx_unfitted.io.readers.shape_files import read_shape

SPELLINGS = {
    "#ff0000": ["red", "#f00", "rgb(255, 0, 0)", "rgb(100%,0%,0%)", "hsl(0, 100%, 50%)"],
    "#00ff00": ["lime", "#00FF00"],
    "#0000ff": ["blue", "#00f", "rgba(0,0,255,1)"],
    "#000000": ["black"],
}
PER_INCH = {"mm": 25.4, "cm": 2.54, "in": 1, "pt": 72, "pc": 6}


class Artist:
    """Draws at random, within about 100 user units.

    Only for a browser does it use what resvg draws against the standard, or not at all:
    percentages in symbols and clip paths, the order of important styles, and transforms in a style.
    """

    def __init__(self, seed, *, browser=False):
        self.rng, self.browser, self.defining = np.random.default_rng(seed), browser, 0
        self.ids, self.definitions, self.clips = [], [], []

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def maybe(self, chance, text):
        return text if self.rng.random() < chance else ""

    def numbers(self, count, low=0, high=100):
        return " ".join(f"{v:.5g}" for v in self.rng.uniform(low, high, count))

    def lengths(self, names, low, high):
        found = []
        for name in names.split():
            percent = "%" if self.browser or not self.defining else ""
            unit = self.pick("", "", "", "px", percent, percent, *PER_INCH)
            value = self.rng.uniform(low, high) * PER_INCH.get(unit, 96) / 96
            found.append(f'{name}="{value:.5g}{unit}"')
        return " ".join(found)

    def colour(self):
        return self.pick(*self.pick(*SPELLINGS.values()))

    def declaration(self):
        return self.pick(
            *[("fill", self.colour())] * 6,
            ("fill", self.pick("none", "currentColor", "inherit", "transparent")),
            ("color", self.colour()),
            ("fill-rule", self.pick("evenodd", "evenodd", "nonzero", "inherit")),
            ("display", self.pick("none", "inline", "inline", "block")),
            ("visibility", self.pick("hidden", "visible", "visible")),
            (self.pick("opacity", "fill-opacity"), self.pick("0", "1", "1", "1")),
        )

    def css(self):
        return "{}: {}".format(*self.declaration()) + self.maybe(0.2 * self.browser, " !important")

    def transform(self):
        steps = [
            f"translate({self.numbers(self.pick(1, 2), -20, 20)})",
            f"scale({self.numbers(self.pick(1, 2), 0.6, 1.3)})",
            f"rotate({self.numbers(1, -25, 25)})",
            f"rotate({self.numbers(1, -180, 180)}, {self.numbers(2, 40, 60)})",
            f"skew{self.pick('X', 'Y')}({self.numbers(1, -25, 25)})",
            f"matrix(-1 {self.numbers(2, -0.2, 0.2)} 1 100 0)",
        ]
        chosen = self.pick(" ", ", ").join(self.pick(*steps) for _ in range(self.pick(1, 1, 2)))
        return f'transform="{chosen}"'

    def attributes(self, *, plain=False, origin=False):
        self.ids.append(f"e{len(self.ids)}")
        found = [f'id="{self.ids[-1]}"', self.maybe(0.5, f'class="{self.pick("a", "b", "a c")}"')]
        found.append(self.maybe(0.6, '{}="{}"'.format(*self.declaration())))
        moved = f"; transform: translate({self.numbers(1, 0, 20)}px, 5%) rotate(0.02turn)"
        moved = self.maybe(0.2 * (self.browser and not plain), moved)
        found.append(self.maybe(0.3, f'style="{self.css()}{moved}"'))
        if not plain:
            found.append(self.maybe(0.4, self.transform()))
            where = self.pick("center", "20 30", "right top", "25% 50%")
            found.append(
                self.maybe(
                    0.2 * (origin and (self.browser or not self.defining)),
                    f'transform-origin="{where}"',
                )
            )
            if self.clips:
                found.append(self.maybe(0.15, f'clip-path="url(#{self.pick(*self.clips)})"'))
        return " ".join(found)

    def path(self):
        counts = {"L": 2, "H": 1, "V": 1, "C": 6, "S": 4, "Q": 4, "T": 2}
        words = []
        for _ in range(self.pick(1, 1, 2)):
            words.append(f"M{self.numbers(2)}")
            for _ in range(self.pick(2, 3, 5)):
                command, span = self.pick(*counts, "A"), (0, 100)
                if self.rng.random() < 0.4:
                    command, span = command.lower(), (-30, 30)
                if command in "Aa":
                    flags = self.pick("0 0", "0 1", "1 0", "1 1")
                    command += f"{self.numbers(3, 10, 50)} {flags} "
                words.append(command + self.numbers(counts.get(command.upper(), 2), *span))
            words.append(self.maybe(0.7, "z"))
        return " ".join(words)

    def shape(self, attributes):
        box = f"{self.lengths('x y', 0, 60)} {self.lengths('width height', 10, 50)}"
        centre = self.lengths("cx cy", 20, 80)
        return self.pick(
            f"<rect {box} {attributes}/>",
            f"<rect {box} {self.lengths(self.pick('rx', 'ry', 'rx ry'), 2, 20)} {attributes}/>",
            f"<circle {centre} {self.lengths('r', 5, 30)} {attributes}/>",
            f"<ellipse {centre} {self.lengths('rx ry', 5, 30)} {attributes}/>",
            f'<{self.pick("polygon", "polyline")} points="{self.numbers(10)}" {attributes}/>',
            *[f'<path d="{self.path()}" {attributes}/>'] * 2,
        )

    def view(self):
        align = "x{}Y{}".format(*(self.pick("Min", "Mid", "Max") for _ in "xy"))
        fit = self.pick("none", align, f"{align} slice", f"{align} meet")
        box = f'viewBox="{self.numbers(2, -20, 20)} {self.numbers(2, 70, 130)}"'
        return f"{box} {self.maybe(0.6, f'preserveAspectRatio={fit!r}')}"

    def children(self, depth):
        return "".join(self.element(depth + 1) for _ in range(self.pick(1, 2, 3)))

    def element(self, depth):
        kind = self.pick(*["shape"] * 5, "g", "g", "svg", "use", "symbol", "switch")
        self.defining += kind == "symbol"
        text = self.written(kind, depth)
        self.defining -= kind == "symbol"
        return text

    def written(self, kind, depth):
        place = f"{self.lengths('x y', 0, 30)} {self.lengths('width height', 30, 80)}"
        view = self.maybe(0.6, self.view()) + self.maybe(0.2, ' overflow="visible"')
        if kind == "shape" or depth > 2:
            return self.shape(self.attributes(origin=True))
        if kind in ("g", "switch"):
            return f"<{kind} {self.attributes(origin=kind == 'g')}>{self.children(depth)}</{kind}>"
        if kind == "svg":
            return f"<svg {place} {view} {self.attributes(plain=True)}>{self.children(depth)}</svg>"
        tag, inner = "g" if kind == "use" else kind, self.children(depth)
        name = f"d{len(self.definitions)}"
        self.definitions.append(f'<{tag} id="{name}" {view * (tag != "g")}>{inner}</{tag}>')
        place = place if kind == "symbol" else self.lengths("x y", -20, 20)
        return f'<use href="#{name}" {place} {self.attributes(plain=kind == "symbol")}/>'

    def rule(self):
        simple = ["rect", "path", "circle", ".a", ".b", ".a.c", "path.a", "[rx]", "g"]
        simple += [f"#{self.pick(*self.ids)}"] * 3
        inner = self.pick("rect", "path", ".a", ".b", "ellipse:first-child")
        nested = f"{self.pick('g', '.a', '.b', 'switch')}{self.pick(' ', ' > ', ' + ')}{inner}"
        selector = self.pick(self.pick(*simple), nested, f"{self.pick(*simple)}, {nested}")
        return f"{selector} {{{self.css()}}}"

    def drawing(self):
        """The text, and the width and height of the page in m."""
        self.defining = 1
        for k in range(self.pick(0, 1, 2)):
            rule = self.maybe(0.3, 'clip-rule="evenodd"')
            shapes = self.shape(self.maybe(0.3, self.transform()))
            # Chromium unites crossing parts wrongly unless one is clipped, and resvg if one is.
            if k:
                shapes += self.shape('clip-path="url(#c0)"' * self.browser)
            moved = self.maybe(0.3, self.transform())
            self.definitions.append(f'<clipPath id="c{k}" {rule} {moved}>{shapes}</clipPath>')
            self.clips.append(f"c{k}")
        self.defining = 0
        body = self.children(-1) + self.children(-1)
        rules = " /* next */ ".join(self.rule() for _ in range(self.pick(0, 2, 5)))
        view, unit = self.maybe(0.8, self.view()), self.pick(*PER_INCH)
        # resvg rounds the page to whole pixels.
        inches = self.rng.choice([80, 100, 120], 2) * (self.pick(1, 2, 4) if view else 1) / 96
        width, height = (f"{v * PER_INCH[unit]:.9g}{unit}" for v in inches)
        text = (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" {view}>'
            f"<style>{rules}</style><defs>{''.join(self.definitions)}</defs>{body}</svg>"
        )
        return text, 0.0254 * inches


def zoom_of(size):
    """What gives a page some hundreds of pixels, and a whole number of them."""
    return 4 / 2 ** int(np.log2(size.max() / 0.0254 * 96 / 75))


def by_resvg(text, size):
    """The picture of a drawing, of shape (rows, columns, 4)."""
    png = resvg_py.svg_to_bytes(svg_string=text, dpi=96, zoom=zoom_of(size), skip_system_fonts=True)
    return np.asarray(Image.open(io.BytesIO(bytes(png))).convert("RGBA"))


def disagreement(path, size, picture):
    """How many pixels of a drawing are misread, away from the edges of its colours.

    Returns:
        That count, and the share of the page that is painted.
    """
    rows, columns = np.indices(picture.shape[:2]) + 0.5
    x, y = size[0] * columns / picture.shape[1], size[1] * (1 - rows / picture.shape[0])

    def wrong(drawn, missing, shapes):
        read = np.zeros(x.shape, dtype=bool)
        for shape in shapes:
            read |= shapely.contains_xy(shapely.geometry.shape(shape), x, y)
        # A sliver that is read need not show, but what is thicker than a pixel must.
        thick = ndimage.binary_erosion(read)
        return (ndimage.binary_erosion(drawn) & ~read).sum() + (thick & missing).sum()

    def shapes(read, *arguments):
        try:
            return read(path, *arguments)
        except ValueError as error:
            if not any(w in str(error) for w in ("no polygon", "be seen", "nothing in it has")):
                raise
            return {}

    tones = picture @ 256 ** np.arange(4)
    flat = ndimage.minimum_filter(tones, 3) == ndimage.maximum_filter(tones, 3)
    with warnings.catch_warnings(action="ignore"):
        painted = picture[..., 3] == 255
        count = wrong(painted, picture[..., 3] == 0, shapes(du.io.read_shapes).values())
        for colour in SPELLINGS:
            same = painted & (picture[..., :3] == list(bytes.fromhex(colour[1:]))).all(axis=2)
            found = shapes(read_shape, {"fill": colour}, None)
            count += wrong(same, flat & ~same, [found] if found != {} else [])
    return int(count), painted.mean()
