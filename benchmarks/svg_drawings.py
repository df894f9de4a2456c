"""Read seeded SVG drawings, and compare each with the picture that resvg or a browser draws of it.

They have styles, transforms, units, clones, clip paths and nested pages. One agrees if no pixel
away from an edge is of another colour.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from random_svgs import Artist, by_resvg, disagreement, zoom_of

ROW, TILE = 6, 480  # pictures along each side of a screenshot, and the pixels for each
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)


def by_browser(program, folder, paths, sizes):
    """The pictures of some drawings, cut from one screenshot."""
    page, windows = "", []
    for k, (path, size) in enumerate(zip(paths, sizes, strict=True)):
        top, left = TILE * np.array(divmod(k, ROW))
        width, height = np.round(size / 0.0254 * 96 * zoom_of(size)).astype(int)
        place = f"position: absolute; left: {left}px; top: {top}px; transform-origin: 0 0"
        page += f'<img src="{path.name}" style="{place}; transform: scale({zoom_of(size)})">'
        windows.append(np.s_[top : top + height, left : left + width])
    (folder / "page.html").write_text(page)
    options = [f"--user-data-dir={folder}/profile", f"--screenshot={folder}/page.png"]
    options += [
        f"--window-size={ROW * TILE},{ROW * TILE + 200}",
        "--default-background-color=00000000",
    ]
    options += ["--no-sandbox"] * (os.geteuid() == 0)  # It does not start as root without.
    command = [program, *QUIET.split(), *options, (folder / "page.html").as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    screen = np.asarray(Image.open(folder / "page.png").convert("RGBA"))
    return [screen[window] for window in windows]


def compared(seeds, browser, folder):
    """For each seed, the pixels that differ and the share that is painted; or the refusal."""
    texts, sizes = zip(*(Artist(s, browser=bool(browser)).drawing() for s in seeds), strict=True)
    paths = [folder / f"{seed}.svg" for seed in seeds]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    pictures = by_browser(browser, folder, paths, sizes) if browser else map(by_resvg, texts, sizes)
    for seed, *drawing in zip(seeds, paths, sizes, pictures, strict=True):
        try:
            yield seed, *disagreement(*drawing)
        except ValueError as error:
            print(error, file=sys.stderr)
            yield seed, None, None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--browser", help="Chromium's program, to draw them in place of resvg")
    options = parser.parse_args()
    tally = dict.fromkeys(("Agree", "Of those, blank", "Refused", "Differ"), 0)
    for seeds in itertools.batched(range(options.first, options.first + options.count), ROW**2):
        with tempfile.TemporaryDirectory() as folder:
            for seed, pixels, painted in compared(seeds, options.browser, Path(folder)):
                tally["Refused" if pixels is None else "Differ" if pixels else "Agree"] += 1
                tally["Of those, blank"] += pixels == painted == 0
                if pixels:
                    print(f"seed {seed}: {pixels} pixels differ", file=sys.stderr)
    print(f"| {' | '.join(tally)} |\n|{' --: |' * len(tally)}")
    print(f"| {' | '.join(f'{count:,}' for count in tally.values())} |")
    return bool(tally["Differ"])


if __name__ == "__main__":
    sys.exit(main())
