"""Text tables in any usual encoding and separator, with or without title rows."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ....engine.base.errors import InputError
from ...text import tr
from .columns import find_coordinates

SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".psv")
_SEPARATORS = "\t;,| "
_TITLE_ROWS = 200  # at most, above the header
_SNIFF_BYTES = 1 << 18
_STARTS_NUMBER = re.compile(r"\s*[-+−NSEW]? ?\d")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]

Row = tuple[int, list[Any]]  # a row's number as its owner would count it, and its cells


def stated_encoding(name: str) -> str | None:
    """Python's name for a layer's encoding, unless that is one that QGIS sets unasked."""
    try:
        codec = codecs.lookup(name.replace("Apple ", "mac_")).name
    except LookupError:  # such as "System"
        return None
    return None if codec.startswith("utf") else codec


def decode(raw: bytes, stated: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed. A wrong guess can change names, but never numbers."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    encoding = encoding or (None if raw.startswith(codecs.BOM_UTF8) else stated)
    text = raw.decode(encoding or "utf-8-sig", errors="replace")
    wrong = 0 if encoding else text[:-1].count("\ufffd")  # the last character may have been cut in two
    # UTF-8 with a stray byte is still UTF-8.
    if wrong and wrong > (len(text) - len(text.encode("ascii", "ignore"))) / 2:
        return raw.decode("cp1252", errors="replace"), True
    return text, False


def is_blank(cells: list[Any]) -> bool:
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in cells)


def split_header(rows: Iterable[Row], where: str) -> tuple[list[str], Iterator[Row]] | None:
    """The row that names the coordinates, and the rows below it that hold anything.

    A title can mention latitude and longitude too, so it is the last such row before the numbers start.
    """
    rows, names, found, below = iter(rows), [], None, []
    for number, cells in islice(rows, _TITLE_ROWS):
        below.append((number, cells))
        if (
            found
            and max(found.x, found.y) < len(cells)
            and all(_STARTS_NUMBER.match(str(cells[i])) for i in (found.x, found.y))
        ):
            break
        texts = [str(cell or "").strip().lstrip("#\ufeff").strip() for cell in cells]
        if named := find_coordinates(texts, where):
            names, found, below = texts, named, []
    return (names, _data_rows(names, chain(below, rows), where)) if found else None


def _data_rows(names: list[str], rows: Iterator[Row], where: str) -> Iterator[Row]:
    for number, cells in rows:
        if is_blank(cells) or (isinstance(cells[0], str) and cells[0].startswith("#") and len(cells) != len(names)):
            continue
        if len(cells) > len(names) and not is_blank(cells[len(names) :]):
            raise InputError(
                tr(
                    "{where}, row {row}: there are {cells} values but {names} column names. Put quotes around "
                    "values that hold the separator, such as numbers with a decimal comma.",
                    where=where,
                    row=number,
                    cells=len(cells),
                    names=len(names),
                )
            )
        yield number, cells if len(cells) == len(names) else (cells + [None] * len(names))[: len(names)]


def _rows(text: str, separator: str, where: str) -> Iterator[Row]:
    lines = io.StringIO(text.replace("\0", "").rstrip("\x1a"), newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            if reader.line_num > last + 1 and any(cell.count(separator) > 2 for cell in cells if "\n" in cell):
                raise csv.Error("a quote is not closed")
            last = reader.line_num
            yield last, cells
    except csv.Error as error:
        message = tr("{where}, row {row}: {cause}. Check the quotes there.", where=where, row=last + 1, cause=error)
        raise InputError(message) from error


def read_delimited(
    path: Path,
    where: str,
    warnings: list[str],
    header_only: bool = False,
    count_records: bool = False,
    encoding: str | None = None,
) -> tuple[list[str], Iterator[Row]] | None:
    """The column names and the rows, or None if no row names the coordinates.

    Rows are numbered by their line, or with `count_records` as GDAL numbers features.
    """
    try:
        with path.open("rb") as file:
            text, guessed = decode(file.read(_SNIFF_BYTES if header_only else -1), encoding)
    except OSError as error:
        raise InputError(
            tr("{where} cannot be read: {cause}. Check the path.", where=where, cause=error.strerror)
        ) from error
    if guessed:
        warnings.append(
            tr(
                "{where} is not Unicode, and was read as Windows-1252. If names look wrong, save it as UTF-8.",
                where=where,
            )
        )
    best, problem = None, None
    for separator in _SEPARATORS:
        try:
            found = split_header(_rows(text[:_SNIFF_BYTES], separator, where), where)
        except InputError as error:
            found, problem = None, problem or error
        # Spaces also occur within names, so they are the last resort.
        if found and (best is None or (len(found[0]) > best[0] and separator != " ")):
            best = len(found[0]), separator
    if problem and (best is None or best[1] == " "):
        raise problem
    if best is None:
        return None
    rows = _rows(text, best[1], where)
    if not count_records:
        return split_header(rows, where)
    records: dict[int, int] = {}  # by line, as errors in the layout still name that

    def counted() -> Iterator[Row]:
        for record, row in enumerate(row for row in rows if row[1]):
            records[row[0]] = record
            yield row

    found = split_header(counted(), where)
    return (found[0], ((records.pop(line), cells) for line, cells in found[1])) if found else None
