"""Excel workbooks. Each sheet is read as the text table that it would be saved as."""

import csv
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO

import openpyxl

from rtpsim.errors import InputError
from rtpsim.tracks.reading.formats.delimited import HEAD_LINES, NoTable, find_header, read_table
from rtpsim.tracks.reading.spots import Spots

MOST_UNPACKED_BYTES, MOST_CELLS, MOST_ROWS = 500_000_000, 20_000_000, 2**20


def _as_text(name: str, rows: Iterator[tuple[str | float | datetime.date | None, ...]]) -> str:
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(rows):
        if (cells := cells + len(row)) > MOST_CELLS or number > MOST_ROWS:
            raise InputError(
                f"{name} is past the limits for a sheet, {MOST_ROWS:,} rows and {MOST_CELLS:,} "
                "cells; save it as CSV"
            )
        writer.writerow(cell.replace("\n", " ") if isinstance(cell, str) else cell for cell in row)
    return text.getvalue()


def read_workbook(name: str, stream: IO[bytes], choices: dict[str, str]) -> list[Spots]:
    """All sheets that hold tracks."""
    with zipfile.ZipFile(stream) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            kind = (
                "an OpenDocument file; save it as .xlsx or CSV"
                if "mimetype" in archive.namelist()
                else "a zip archive; unpack it"
            )
            raise InputError(f"{name} is {kind}")
        size = sum(each.file_size for each in archive.infolist())
        if size > min(
            MOST_UNPACKED_BYTES,
            10**7 + 100 * sum(each.compress_size for each in archive.infolist()),
        ):
            raise InputError(
                f"{name} unpacks to {size:,} bytes; the limit for a workbook is "
                f"{MOST_UNPACKED_BYTES:,}, and 100 times its size"
            )
    found, refusals = [], []
    with warnings.catch_warnings():
        # of styles and extensions that it skips
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(f"{name} is a damaged workbook: {error}") from None
        for sheet in sheets:
            sheet.reset_dimensions()  # which some programs state wrongly
            title, rows = f"{name}, sheet '{sheet.title}'", sheet.iter_rows(values_only=True)
            head = _as_text(title, itertools.islice(rows, HEAD_LINES))
            try:
                find_header(title, head.split("\n"), choices)
            except NoTable as refusal:
                refusals.append(refusal)
                continue
            found.append(
                read_table(
                    title,
                    io.BytesIO((head + _as_text(title, rows)).encode()),
                    head,
                    "utf-8",
                    choices,
                )
            )
    if not found:
        raise refusals[0] if refusals else InputError(f"{name} is a workbook without sheets")
    return found
