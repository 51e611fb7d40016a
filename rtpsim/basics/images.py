"""Images as numbers."""

import math
import warnings
from pathlib import Path

import numpy as np

from rtpsim.basics.values import Floats


def brightness_of(path: Path, most_pixels: int) -> Floats:
    """From 0 to 1, by [x, y] with y upwards. What is transparent is white."""
    from PIL import Image, ImageOps

    too_large = f"has over {most_pixels:,} pixels, which is the limit"
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(path, formats=["PNG", "TIFF", "JPEG", "BMP", "GIF"]) as image,
        ):
            if math.prod(image.size) > most_pixels:
                raise ValueError(too_large)
            upright = ImageOps.exif_transpose(image)
            white = 1 if upright.mode == "F" else 2**16 - 1 if upright.mode.startswith("I") else 255
            if white == 255:
                upright = Image.alpha_composite(
                    Image.new("RGBA", upright.size, "white"), upright.convert("RGBA")
                )
                upright = upright.convert("RGB").convert("F")
            return np.asarray(upright, float)[::-1].T / white
    except Image.DecompressionBombError:
        raise ValueError(too_large) from None
