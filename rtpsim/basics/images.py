"""Images as numbers."""

import math
import warnings
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from rtpsim.basics.arrays import Floats
from rtpsim.basics.values import lowercase

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".gif")
YAxis = Annotated[Literal["up", "down"], BeforeValidator(lowercase)]


class SeveralPages(ValueError):
    """An image is a stack, and no page that it has was named."""


def brightness_of(path: Path, most_pixels: int, page: int | None = None) -> Floats:
    """Return the brightness from 0 to 1, by [x, y] with y upwards.

    What is transparent is white, unless all that is drawn is white too. Pages count from 1.
    """
    from PIL import Image, ImageOps

    too_large = f"has over {most_pixels:,} pixels, which is the limit"
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(path, formats=["PNG", "TIFF", "JPEG", "BMP", "GIF"]) as image,
        ):
            # A camera's JPEG may carry a small copy of itself as a further frame.
            pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
            if not (pages == 1 if page is None else 1 <= page <= pages):
                raise SeveralPages(f"has {pages} page{'s' * (pages > 1)}")
            image.seek((page or 1) - 1)
            if math.prod(image.size) > most_pixels:
                raise ValueError(too_large)
            upright = ImageOps.exif_transpose(image)
            white = 1 if upright.mode == "F" else 2**16 - 1 if upright.mode.startswith("I") else 255
            if white == 255:
                drawn = upright.convert("RGBA")
                for colour in "white", "black":
                    paper = Image.new("RGBA", drawn.size, colour)
                    upright = Image.alpha_composite(paper, drawn).convert("RGB").convert("F")
                    if np.asarray(upright).min() < white - 1:
                        break
            return np.asarray(upright, float)[::-1].T / white
    except Image.DecompressionBombError:
        raise ValueError(too_large) from None
