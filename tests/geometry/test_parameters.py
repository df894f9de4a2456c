"""Shapes show their arguments."""

import inspect

import numpy as np
import pytest
import shapely
from numpy.testing import assert_equal

import dolfinx_unfitted as du

POINTS = [(0.0, 0.0), (1.0, 0.2), (0.4, 1.0)]
ARGUMENTS = [
    (du.Circle, {"centre": (0.1, 0.2), "radius": 0.3}),
    (du.Circle, {"center": (0.1, 0.2), "radius": 0.3}),
    (du.Ellipse, {"center": (0.1, 0.2), "semi_axes": (0.3, 0.4), "angle": 0.5}),
    (du.Curve, {"f": np.exp}),
    (du.LevelSet, {"phi": np.exp}),
    (du.Spline, {"points": POINTS}),
    (du.Below, {"height": 0.3}),
    (du.Below, {"height": POINTS, "smooth": False}),
    (du.Polygon, {"geometry": POINTS, "corner_degrees": 20}),
    (du.Polygon, {"geometry": shapely.Polygon(POINTS)}),
    (du.Outline, {"pieces": (*POINTS, np.exp)}),
    (du.Arc, dict(zip(("start", "through", "end"), POINTS, strict=True))),
    (du.LabelImage, {"pixels": [[0, 7]], "corners": [(0, 0), (2, 1)], "label": 7}),
]


@pytest.mark.parametrize(("kind", "arguments"), ARGUMENTS)
def test_each_argument_is_an_attribute_that_cannot_be_changed(kind, arguments):
    shape = kind(**arguments)
    for name, parameter in inspect.signature(kind).parameters.items():
        value = getattr(shape, name)
        expected = (0.1, 0.2) if name.startswith("cent") else arguments.get(name, parameter.default)
        assert_equal(value, expected)
        with pytest.raises(AttributeError, match=f"make a new {kind.__name__}"):
            setattr(shape, name, value)
        assert not (isinstance(value, np.ndarray) and value.flags.writeable)


def test_a_centre_is_given_once():
    with pytest.raises(ValueError, match="give only one"):
        du.Circle((0, 0), 1, center=(0, 0))
    with pytest.raises(ValueError, match="The centre must be"):
        du.Circle(radius=1)


def test_a_subclass_keeps_its_own_attributes():
    class Pipe(du.Circle):
        def __init__(self, inches):
            self.radius = inches
            super().__init__((0, 0), 0.0254 * inches)
            self.centre = "origin"

    assert (Pipe(2).radius, Pipe(2).centre) == (2, "origin")
