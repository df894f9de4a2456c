"""Writing small drawings, and measuring what is read of them."""

import numpy as np
import shapely

from dolfinx_unfitted.geometry import arrange
from outlines import area

PAGE = shapely.box(-1e-3, -1e-3, 0.101, 0.081)
MM = 'width="100mm" height="80mm" viewBox="0 0 100 80"'


def svg(body, page=MM):
    inkscape = 'xmlns:inkscape="http://www.inkscape.org/namespaces/inkscape"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {inkscape} {page}>{body}</svg>'


def areas(shapes):
    """In square millimetres, once painted."""
    arrangement = arrange(shapes, PAGE, 0.01)
    return {name: 1e6 * area(arrangement, name, PAGE) for name in shapes}


def bounds(shape):
    return 1e3 * np.array(shapely.geometry.shape(shape).bounds)
