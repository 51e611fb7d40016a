"""An image that is a mask. One pixel is one unit, and its lower left corner is the origin."""

from pathlib import Path

import contourpy
import numpy as np

from rtpsim.basics.images import brightness_of
from rtpsim.basics.values import ConfigError, Floats
from rtpsim.geometry.drawings.sketch import Layers, Sketch
from rtpsim.lazy import ndimage, shapely

MOST_PIXELS = 2**25
BLUR = 0.6  # pixels. It evens out noise, and leaves a wall of one pixel whole
STRAIGHTENING = 0.25  # pixels, by which an edge may leave what remains of the steps
ROUNDING = 2.0  # pixels along an outline, over which its steps are averaged


def _threshold(pixels: Floats) -> float:
    """Halfway between the means of the dark and the bright ones (Ridler and Calvard 1978)."""
    level = (pixels.min() + pixels.max()) / 2
    for _ in range(20):
        level = (pixels.mean(where=pixels <= level) + pixels.mean(where=pixels > level)) / 2
    return float(level)


def _evened(ring: Floats) -> Floats:
    """Averaged along itself, and put back by what that shrinks a curve.

    Points move by under half a pixel.
    """
    ring = ring[:-1]
    once = ndimage.gaussian_filter1d(ring, ROUNDING, axis=0, mode="wrap")
    shift = 2 * once - ndimage.gaussian_filter1d(once, ROUNDING, axis=0, mode="wrap") - ring
    return ring + shift * np.minimum(
        1, 0.4 / np.maximum(np.linalg.norm(shift, axis=1, keepdims=True), 1e-9)
    )


def sketch_of(path: Path, layers: Layers, tolerance: float | None) -> Sketch:
    if layers:
        raise ConfigError("is for CAD files; an image has none", "layer")
    pixels = brightness_of(path, MOST_PIXELS).astype(np.float32)
    if not np.ptp(pixels) > 0:
        raise ValueError("is all of one brightness")
    # the image goes on as it ends, so that outlines reach its rim squarely
    level, border = (_threshold(pixels), 8)
    field = ndimage.gaussian_filter(np.pad(pixels, border, mode="edge"), BLUR)
    field = np.pad(field, 1, constant_values=level - 1)
    contours = contourpy.contour_generator(z=field.T, fill_type="OuterOffset").filled(level, np.inf)
    rings = (
        [_evened(ring) - border - 0.5 for ring in np.split(points, starts[1:-1]) if len(ring) > 3]
        for points, starts in zip(*contours, strict=True)
    )
    shape = shapely.multipolygons([shapely.Polygon(own[0], own[1:]) for own in rings if own])
    shape = shapely.intersection(
        shapely.make_valid(shape, method="structure"), shapely.box(0, 0, *pixels.shape)
    )
    return Sketch(areas=[shapely.simplify(shape, tolerance or STRAIGHTENING)])
