"""Times the reading of large drawings, each in a fresh process, beside the bare parser of its kind.

python benchmarks/drawings.py [FACTOR]

A factor below 1 makes all the files smaller.
"""

import math
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import ezdxf
import gdstk
import svgelements

import rtpsim

PILLARS = 10  # along each side of a device, 10 apart
PITCH = 120  # of the devices on a wafer
WINDOW = [[PITCH - 5, 2 * PITCH - 15], [PITCH - 5, 2 * PITCH - 15]]
PARSERS = {".gds": gdstk.read_gds, ".dxf": ezdxf.readfile, ".svg": svgelements.SVG.parse}
Keys = dict[str, str | list[list[int]]]


def lattice(side: int, spacing: int) -> list[tuple[int, int]]:
    return [(spacing * i, spacing * j) for i in range(side) for j in range(side)]


def devices_across(polygons: int) -> int:
    return max(round(math.sqrt(polygons) / PILLARS), 2)


def write_gds(path: Path, polygons: int, is_flat: bool) -> None:
    library = gdstk.Library()
    device, wafer = library.new_cell("device"), library.new_cell("wafer")
    device.add(*(gdstk.regular_polygon(each, 1, 16) for each in lattice(PILLARS, 10)))
    wafer.add(*(gdstk.Reference(device, each) for each in lattice(devices_across(polygons), PITCH)))
    if is_flat:
        library.remove(device)
        wafer.flatten()
    library.write_gds(path)


def write_dxf(path: Path, polygons: int) -> None:
    document = ezdxf.new()
    device = document.blocks.new("device")
    for centre in lattice(PILLARS, 10):
        device.add_circle(centre, 3)
    for corner in lattice(devices_across(polygons), PITCH):
        document.modelspace().add_blockref("device", corner)
    document.saveas(path)


def write_svg(path: Path, shapes: int, pillar: str) -> None:
    """Write a chamber with white pillars."""
    side = round(math.sqrt(shapes))
    body = "".join(pillar.format(x + 5, y + 5) for x, y in lattice(side, 10))
    size = 10 * side
    path.write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {size} {size}">'
        f'<rect width="{size}" height="{size}"/><g fill="white">{body}</g></svg>'
    )


def measure(path: Path, keys: Keys) -> tuple[float, float, float]:
    """Return the seconds and the GiB of reading, and the seconds of the parser alone."""
    began = time.perf_counter()
    rtpsim.Drawing(file=path, rule="slide", **keys)
    read = time.perf_counter()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    PARSERS[path.suffix](str(path))
    return read - began, peak, time.perf_counter() - read


CIRCLE = '<circle cx="{}" cy="{}" r="3"/>'
ROUNDED = '<path d="M{},{} m-3,0 c0,-4 6,-4 6,0 l0,2 l-6,0 z"/>'
CASES: list[tuple[str, int, Callable[[Path, int], None], Keys]] = [
    ("flat wafer by window.gds", 300_000, lambda p, n: write_gds(p, n, True), {"window": WINDOW}),
    ("wafer by window.gds", 300_000, lambda p, n: write_gds(p, n, False), {"window": WINDOW}),
    ("wafer by cell.gds", 300_000, lambda p, n: write_gds(p, n, False), {"cell": "device"}),
    ("wafer of blocks by window.dxf", 300_000, write_dxf, {"window": WINDOW}),
    ("circles.svg", 10_000, lambda p, n: write_svg(p, n, CIRCLE), {}),
    ("paths.svg", 10_000, lambda p, n: write_svg(p, n, ROUNDED), {}),
]


def main(factor: float) -> None:
    fresh = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool,
    ):
        for name, most, write, keys in CASES:
            for count in round(factor * most / 10), round(factor * most):
                path = Path(folder, name)
                write(path, count)
                seconds, peak, parser = pool.submit(measure, path, keys).result()
                print(
                    f"{name}, {count:,} shapes: {seconds:.2f} s and {peak:.2f} GiB, "
                    f"{seconds / parser:.1f} times its parser",
                    flush=True,
                )


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 1.0)
