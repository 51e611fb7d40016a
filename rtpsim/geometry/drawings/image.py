"""An image that is a mask. One pixel is one unit, and a corner of the image is the origin."""

from __future__ import annotations

import math
from pathlib import Path

import contourpy
import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.basics.images import SeveralPages, brightness_of
from rtpsim.basics.values import ConfigError
from rtpsim.geometry.drawings.photographs import require_one_threshold, threshold
from rtpsim.geometry.drawings.sketch import Fill, Request, Sketch
from rtpsim.geometry.outlines.polygons import Shape, areas_in
from rtpsim.lazy import ndimage, shapely

MOST_PIXELS = 2**25
NOISY = 0.02  # of the contrast: a typical step from pixel to pixel that calls for a blur
BLUR = 0.6  # pixels. It evens out noise, and leaves a wall of one pixel whole
STRAIGHTENING = 0.25  # pixels, by which an edge may leave what remains of the steps
ROUNDING = 2.0  # pixels along an outline, over which its steps are averaged
FURTHEST_SHIFT = 0.4  # pixels, so that the sides of a thin wall never cross
STRAIGHT = 4  # steps along an axis on either side of a corner, which is then no curve's stair
BORDER = 8  # pixels by which the image goes on, so that outlines reach its rim squarely
TOLERANCE = 1e-3  # pixels. Separate areas are much further apart than this
CRISP = 0.9  # of the pixels at edges, which in an image of labels have a label's value
RINGING = 0.002  # of the pixels in even patches, which may overshoot the patches' values
HOT_SPOT = 8  # pixels. A spot this small that outshines every patch of 3 by 3 is the camera's fault
MOST_HOT = 1e-3  # of the pixels. More such spots are an array of fine pillars


def _has_greys(pixels: Floats) -> bool:
    return bool(np.any((pixels > pixels.min()) & (pixels < pixels.max())))


def _mend_hot_pixels(pixels: Floats) -> Floats:
    """Give hot pixels the brightness beside them, since one alone can draw the threshold up."""
    dimmed = ndimage.minimum_filter(pixels, 3)
    low, high = ndimage.maximum_filter(pixels, 3).min(), dimmed.max()
    is_hot = pixels > high + (high - low) / 2
    if high <= low or not is_hot.any():
        return pixels
    spots = ndimage.label(is_hot, np.ones((3, 3)))[0]
    is_hot &= (np.bincount(spots.ravel()) <= HOT_SPOT)[spots]
    return np.where(is_hot, dimmed, pixels) if is_hot.mean() <= MOST_HOT else pixels


def _even_pixels(pixels: Floats) -> Mask:
    return ndimage.maximum_filter(pixels, 3) == ndimage.minimum_filter(pixels, 3)


def _is_crisp(pixels: Floats, is_even: Mask) -> bool:
    """Tell whether its edges have only the values of its patches, as those of a JPEG do not."""
    return bool(np.isin(pixels[~is_even], np.unique(pixels[is_even])).mean() > CRISP)


def _holds_labels(pixels: Floats) -> bool:
    """Tell whether its greys come in even patches. Those of a photograph or a soft edge do not."""
    if not _has_greys(pixels):
        return False
    is_even = _even_pixels(pixels)
    if not is_even.any():
        return False
    # Compression and resizing overshoot beside an edge.
    rare = 0 if _is_crisp(pixels, is_even) else RINGING
    low, high = np.quantile(pixels[is_even], [rare, 1 - rare])
    is_grey = np.abs(pixels - (low + high) / 2) < 0.45 * (high - low)
    return bool(is_grey.any() and is_even[is_grey].mean() > 0.3)


def _select_labels(pixels: Floats, request: Request) -> Floats:
    """Return a mask of the labels that are under the points of `contains`."""
    if not _is_crisp(pixels, _even_pixels(pixels)):
        raise ValueError(
            "has three or more colours with soft edges, as from compression or resizing; make a "
            "mask of black and white from it"
        )
    if not request.contains:
        raise ConfigError(
            f"is needed, as the image holds {len(np.unique(pixels))} labels, and any may be the "
            "fluid; give a point in the fluid, or several, as in 'contains: [x, y]'",
            "contains",
        )
    columns, rows = np.clip(request.contains, 0, np.array(pixels.shape) - 1).astype(int).T
    return np.isin(pixels, pixels[columns, rows]).astype(np.float32)


def _square_corners(ring: Floats) -> tuple[Indices, Floats]:
    """Return the steps of a ring that cut off a square corner, and those corners."""
    steps = np.roll(ring, -1, axis=0) - ring
    around = np.arange(len(ring))[:, None] + np.arange(1, STRAIGHT + 1)
    along = np.abs(steps)[around % len(ring)].max(axis=1) < 1e-9  # of the steps after each
    before = np.roll(along, STRAIGHT + 1, axis=0)
    cuts = np.flatnonzero((before & along[:, ::-1]).any(axis=1) & steps.all(axis=1))
    return cuts, np.where(before[cuts], ring[cuts], ring[cuts] + steps[cuts])


def _smooth_ring(ring: Floats) -> Floats:
    """Average a ring along itself, and put it back by what that shrinks a curve."""
    ring = ring[:-1]
    cuts, corners = _square_corners(ring)
    once = ndimage.gaussian_filter1d(ring, ROUNDING, axis=0, mode="wrap")
    shift = 2 * once - ndimage.gaussian_filter1d(once, ROUNDING, axis=0, mode="wrap") - ring
    lengths = np.maximum(np.linalg.norm(shift, axis=1, keepdims=True), FURTHEST_SHIFT)
    shift *= FURTHEST_SHIFT / lengths
    reach = round(4 * ROUNDING)
    shift[(cuts[:, None] + np.arange(1 - reach, 1 + reach)) % len(ring)] = 0
    return np.insert(ring + shift, cuts + 1, corners, axis=0)


def _signed_area(ring: Floats) -> float:
    x, y = (ring - ring[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def _outline_of(contour: Floats, tolerance: float) -> Floats:
    """Smooth and straighten a contour, and give it back the area of its pixels."""
    ring = shapely.linearrings(_smooth_ring(contour))
    ring = shapely.get_coordinates(shapely.simplify(ring, min(tolerance, ring.length / 50)))[:-1]
    # A contour cuts an eighth of a pixel from each corner, and four more point out than in.
    wanted = _signed_area(contour) + np.copysign(0.5, _signed_area(contour))
    chords = np.roll(ring, -1, axis=0) - np.roll(ring, 1, axis=0)
    lengths = np.linalg.norm(chords, axis=1, keepdims=True)
    outwards = chords[:, ::-1] * [1, -1] / np.maximum(lengths, 1e-9)
    for _ in range(3):
        offset = (wanted - _signed_area(ring)) / max(lengths.sum() / 2, 1e-9)
        ring = ring + outwards * np.clip(offset, -FURTHEST_SHIFT, FURTHEST_SHIFT)
        lengths = np.linalg.norm(np.roll(ring, -1, axis=0) - np.roll(ring, 1, axis=0), axis=1)
    return ring


def _trace_bright(pixels: Floats, tolerance: float) -> Shape:
    # Just above halfway, so that nothing leaks between solid pixels that touch at a corner.
    level = threshold(pixels) + 1e-5 * float(np.ptp(pixels))
    field = np.pad(pixels, BORDER, mode="edge")
    if np.median(np.abs(np.diff(pixels))) > NOISY * np.ptp(pixels):
        field = ndimage.gaussian_filter(field, BLUR)
    field = np.pad(field, 1, constant_values=pixels.min())
    contours = contourpy.contour_generator(z=field.T, fill_type="OuterOffset").filled(level, np.inf)
    parts = []
    for points, starts in zip(*contours, strict=True):
        rings = np.split(np.round(np.asarray(points), 3) - BORDER - 0.5, starts[1:-1])
        if len(rings[0]) > 3:
            shell, *holes = (_outline_of(ring, tolerance) for ring in rings if len(ring) > 3)
            parts.append(shapely.Polygon(shell, holes))
    return shapely.make_valid(shapely.MultiPolygon(parts), method="structure")


def _read_page(path: Path, request: Request) -> Floats:
    pages = request.layers or ()
    if len(pages) > 1 or not all(each.isdecimal() for each in pages):
        raise ConfigError("of an image is the number of one page, counted from 1", "layer")
    try:
        pixels = brightness_of(path, MOST_PIXELS, int(pages[0]) if pages else None)
    except SeveralPages as error:
        raise ConfigError(f"must name a page from 1 on, as the image {error}", "layer") from None
    if not np.isfinite(pixels).all():
        raise ValueError("has pixels that are not numbers; give them the brightness of the solid")
    if not np.ptp(pixels):
        raise ValueError("is all of one brightness")
    pixels = pixels[:, :: -1 if request.y_is_down else 1].astype(np.float32)
    if _has_greys(pixels):
        pixels = -_mend_hot_pixels(-_mend_hot_pixels(pixels))  # dead ones are hot in the negative
    return pixels


def sketch_of(path: Path, request: Request) -> Sketch:
    pixels = _read_page(path, request)
    x0, y0, x1, y1 = np.clip(request.window, 0, pixels.shape * 2).tolist()
    if not (x0 < x1 and y0 < y1):
        size = " by ".join(map(str, pixels.shape))
        raise ConfigError(f"misses the image, which has {size} pixels", "window")
    if _holds_labels(pixels):
        pixels = _select_labels(pixels, request)
    else:
        pixels = -pixels if request.invert else pixels
        if _has_greys(pixels):
            window = np.s_[int(x0) : math.ceil(x1), int(y0) : math.ceil(y1)]
            require_one_threshold(pixels, window)
    bright = areas_in(_trace_bright(pixels, request.tolerance or STRAIGHTENING))
    within = areas_in(shapely.intersection(bright, shapely.box(x0, y0, x1, y1)))
    fills = [*map(Fill, within)]
    return Sketch(TOLERANCE, (x0, y0, x1, y1), pixels.shape[1], names_the_fluid=True, fills=fills)
