"""The brightness at which an image is cut, and the photographs that no one brightness suits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.lazy import ndimage

FAINT = 0.2  # of the contrast across an image's clear edges. An outline with less follows no edge
SPECK = 10  # pixels of outline. A shorter stretch that is faint goes round noise or dust
MOST_FAINT = 0.02  # of the outline
DIM = 0.03  # of the contrast. A shape with less is a stain
NEARBY = 13  # pixels, the side of a square in which a dim shape is the brightest thing
MOST_DIM = 80  # pixels. One short channel that joins two chambers has more
MOST_NOISE = 0.17  # of the contrast, for a pixel's typical distance from its neighbours' mean
FEW_SPECKS = 3  # faint spots in the fluid, which may be dust
FEW_SPOTS = 0.2  # of the pixels
TWO_LEVELS = 0.85  # of the variance that one cut explains, where an even slope of light has 0.75


class _View(NamedTuple):
    """The part of a photograph within a window, with the threshold and contrast of the whole."""

    pixels: Floats
    even: Floats  # their means over 3 by 3
    level: float
    contrast: float


def threshold(pixels: Floats) -> float:
    """Return the level halfway between the dark and the bright mean (Ridler and Calvard 1978)."""
    level = (pixels.min() + pixels.max()) / 2
    for _ in range(20):
        level = (pixels.mean(where=pixels <= level) + pixels.mean(where=pixels > level)) / 2
    return float(level)


def _require_edges(view: _View) -> None:
    """Refuse a photograph in which the threshold runs through a slope of the lighting."""
    even = view.even
    is_bright = even > view.level
    rim = is_bright & ~ndimage.minimum_filter(is_bright, 3)
    if not rim.any():
        return
    contrasts = ndimage.morphological_gradient(even, 5)
    is_faint = rim & (contrasts < FAINT * np.quantile(contrasts[rim], 0.99))
    lengths = np.bincount(ndimage.label(is_faint, np.ones((3, 3)))[0][is_faint])
    if lengths[lengths > SPECK].sum() > MOST_FAINT * rim.sum():
        raise ValueError(
            "is lit unevenly, so that no one brightness parts the fluid from the solid; make a "
            "mask of black and white from it"
        )


def _require_two_levels(pixels: Floats) -> None:
    """Refuse a photograph in which a few spots, such as a scale bar, outshine a clear pattern."""
    even = ndimage.uniform_filter(pixels, 3)
    for signed in (even, -even):
        is_spot = signed > threshold(signed)
        rest = signed[~ndimage.maximum_filter(is_spot, 5)]
        if is_spot.mean() > FEW_SPOTS or not rest.size or not np.ptp(rest):
            continue
        is_upper = rest > threshold(rest)
        share, contrast = is_upper.mean(), rest[is_upper].mean() - rest[~is_upper].mean()
        is_clear = share * (1 - share) * contrast**2 > TWO_LEVELS * rest.var()
        if is_clear and min(share, 1 - share) > is_spot.mean():
            raise ValueError(
                "has a few spots that are far brighter or darker than its pattern, and either may "
                "be the fluid; clip its brightness, or make a mask of black and white from it"
            )


def _require_nothing_dim(view: _View) -> None:
    """Refuse a photograph with clear shapes that the threshold would lose, as shallow channels."""
    pixels, even, level, contrast = view
    # Compression leaves little noise from pixel to pixel, and ripples beside an edge.
    noise = np.median(np.abs(pixels - ndimage.uniform_filter(even, NEARBY)))
    height = even - ndimage.minimum_filter(even, NEARBY)
    is_a_top = ndimage.maximum_filter(even, NEARBY) - even < height / 4
    stands_out = height > max(DIM * contrast, 5 * noise)
    is_dim = is_a_top & stands_out & (even < level + FAINT * contrast / 2)
    sizes = np.bincount(ndimage.label(is_dim, np.ones((3, 3)))[0][is_dim])
    if sizes[sizes > 3 * SPECK].sum() > MOST_DIM:
        raise ValueError(
            "has shapes that are much dimmer than the rest, as shallow channels are, and they "
            "may be fluid or solid; clip its brightness, or make a mask of black and white from it"
        )


def _require_one_layout(view: _View) -> None:
    """Refuse a photograph in which another threshold would join rooms, or show more obstacles."""
    pixels, even, level, contrast = view
    noise = np.median(np.abs(pixels - even))
    if noise > MOST_NOISE * contrast:
        raise ValueError(
            "is so noisy that specks would pass for obstacles; smooth it, or make a mask of black "
            "and white from it"
        )
    rooms, _ = ndimage.label(pixels > level)
    is_room = (np.bincount(rooms.ravel()) > MOST_DIM)[rooms] & (rooms > 0)
    joined = ndimage.label(is_room | (even > level - contrast / 3))[0]
    are_joined = len(np.unique(joined[is_room])) < len(np.unique(rooms[is_room]))
    shadows, _ = ndimage.label(even < level + contrast / 3)
    is_deep = ndimage.maximum_filter(even, NEARBY) - even > contrast / 6 + 3 * noise
    is_solid = pixels <= level
    lost = np.setdiff1d(shadows[is_deep], np.r_[0, shadows[is_solid]])
    are_parted = ndimage.label(is_room & (shadows == 0))[0]
    sizes = np.bincount(are_parted.ravel())[1:]
    has_a_faint_wall = np.sum(sizes > FEW_SPOTS * is_room.sum()) > len(np.unique(rooms[is_room]))
    if are_joined or has_a_faint_wall or len(lost) > FEW_SPECKS:
        raise ValueError(
            "has narrow channels or small obstacles that are too faint for one brightness to "
            "part them; clip its brightness, or make a mask of black and white from it"
        )


def require_one_threshold(pixels: Floats, window: tuple[slice, slice]) -> None:
    """Refuse a photograph whose fluid a cut at one brightness would misread."""
    _require_two_levels(pixels)
    level = threshold(pixels)
    contrast = pixels.mean(where=pixels > level) - pixels.mean(where=pixels <= level)
    view = _View(pixels[window], ndimage.uniform_filter(pixels[window], 3), level, contrast)
    _require_edges(view)
    _require_nothing_dim(view)
    _require_one_layout(view)
