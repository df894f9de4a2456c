"""Sphinx settings. Each demo becomes a page of the gallery, with its recorded result."""

from importlib.metadata import version as installed_version
from pathlib import Path

import jupytext

project = "dolfinx-unfitted"
author = copyright = "The dolfinx-unfitted developers"
release = installed_version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
exclude_patterns = ["_build", "measured"]  # the benchmarks' tables, which pages include
myst_enable_extensions = ["amsmath", "dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "description"
napoleon_use_ivar = True

html_theme = "furo"
html_title = project

DOCS = Path(__file__).parent
GALLERY = DOCS / "gallery"


def demo_page(demo: Path) -> str:
    """The comments of a demo as prose around its code, then what ``make gallery`` recorded."""
    notebook = jupytext.read(demo, fmt="py:light")
    notebook.metadata["jupytext"]["notebook_metadata_filter"] = "-all"
    page = jupytext.writes(notebook, fmt="md")
    picture, table = (GALLERY / f"{demo.stem}.{kind}" for kind in ("png", "txt"))
    page += f"\n## Result\n\n```sh\n.venv/bin/python demos/{demo.name}\n```\n"
    if picture.exists():
        page += f"\n![The figure that the demo saves]({picture.name})\n"
    if table.exists():
        page += f"\n{table.read_text(encoding='utf-8')}"
    return page


GALLERY.mkdir(exist_ok=True)
for stale in GALLERY.glob("*.md"):
    stale.unlink()
for demo in (DOCS.parent / "demos").glob("*.py"):
    if demo.read_text(encoding="utf-8").startswith("# # "):
        (GALLERY / f"{demo.stem}.md").write_text(demo_page(demo), encoding="utf-8")
