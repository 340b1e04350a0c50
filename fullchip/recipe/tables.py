"""Text files as people and spreadsheets save them: their encoding, tables with a header, and grids of numbers."""

import codecs
import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fullchip.arrays import Floats
from fullchip.errors import InputError

Rows = dict[int, list[str]]  # the cells of each line, by its number

_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r"\s*#+( |$)")  # not `#DIV/0!`, nor a row named `#1`
_PLAIN = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None})


@dataclass(frozen=True)
class Table:
    """Columns of cells by their plain names. `what` names the file in messages."""

    what: str
    lines: list[int]
    columns: dict[str, list[str]]
    decimal_mark: str  # empty if no cell shows it

    def numbers(self, name: str, empty: float = math.nan) -> Floats:
        cells = zip(self.lines, self.columns[name], strict=True)
        return np.array(
            [_number(c, self.decimal_mark, f"{self.what}, line {n}, {name}") if c else empty for n, c in cells]
        )


def read_text(path: Path, what: str) -> str:
    """UTF-8, UTF-16 or Windows' Latin-1, with any line ends. `what` names the file in messages."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{what} cannot be read: {error.strerror}") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in data[:2]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if not re.search("[\0-\b]", text):
            return "\n".join(text.rstrip("\x1a").splitlines())
    raise InputError(f"{what} is not a text file; save it as UTF-8 text (a spreadsheet as CSV)")


def plain_name(text: str) -> str:
    """A name in lower case with underscores: `CD (µm)` gives `cd_um`."""
    return "_".join(re.findall(r"[^\W_]+|%", text.casefold().replace("\u03bc", "u")))


def read_table(path: Path, what: str, needed: Sequence[str]) -> Table:
    """The rows under the first line that has a column for each needed name, which a unit may follow."""
    lines = _lines(path, what)
    for start, line in lines.items():
        for separator in _SEPARATORS:
            header = [plain_name(cell) for cell in _cells(line, separator)]
            if all(any(f"{column}_".startswith(f"{name}_") for column in header) for name in needed):
                rows = _rows({n: text for n, text in lines.items() if n > start}, separator)
                rows = {n: row for n, row in rows.items() if list(map(plain_name, row)) != header}
                return _table(what, header, rows, separator)
    raise InputError(f"{what} has no header line; name the columns in one, with at least {', '.join(needed)}")


def read_grid(path: Path, what: str) -> Floats:
    """[row, column] of a file that holds numbers alone, perhaps under a title. Row 0 is the first in the file."""
    lines = _lines(path, what)
    splits = {separator: _rows(lines, separator) for separator in _SEPARATORS}
    separator = max(splits, key=lambda key: sum(len(row) for row in splits[key].values() if _is_numeric(row)))
    rows = splits[separator]
    widths = [len(row) for row in rows.values() if _is_numeric(row)]
    if not widths:
        raise InputError(f"{what} holds no row of numbers; separate them by commas, semicolons, tabs or spaces")
    width = int(np.median(widths))
    start = next(n for n, row in rows.items() if _is_numeric(row) or _count_numbers(row) > max(width / 2, len(row) / 2))
    rows = {n: row for n, row in rows.items() if n >= start}
    for n, row in rows.items():
        if len(row) != width:
            raise InputError(f"{what}, line {n}: {len(row)} values, but most rows have {width}; make them equally long")
    mark = _decimal_mark(rows.values(), separator)
    return np.array([[_number(cell, mark, f"{what}, line {n}") for cell in row] for n, row in rows.items()])


def _lines(path: Path, what: str) -> dict[int, str]:
    lines = enumerate(read_text(path, what).translate(_PLAIN).split("\n"), 1)
    return {n: line for n, line in lines if line.strip() and not _COMMENT.match(line)}


def _cells(line: str, separator: str) -> list[str]:
    """Without the empty cells at the end."""
    line = " ".join(line.split()) if separator == " " else line
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:  # a cell too long for the reader
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(lines: dict[int, str], separator: str) -> Rows:
    return {n: cells for n, line in lines.items() if (cells := _cells(line, separator))}


def _table(what: str, header: list[str], rows: Rows, separator: str) -> Table:
    if twice := sorted({name for name in header if name and header.count(name) > 1}):
        raise InputError(f"{what} has two columns named {twice[0]}; remove or rename one")
    for n, row in rows.items():
        if len(row) > len(header) or (separator == " " and len(row) < len(header)):
            advice = "with decimal commas, separate them by semicolons" if separator == "," else "give one a column"
            raise InputError(f"{what}, line {n}: {len(row)} cells under {len(header)} column names; {advice}")
    columns = {name: [row[i] if i < len(row) else "" for row in rows.values()] for i, name in enumerate(header) if name}
    return Table(what, list(rows), columns, _decimal_mark(rows.values(), separator))


def _count_numbers(row: list[str]) -> int:
    return sum(_NUMBER.fullmatch(cell) is not None for cell in row)


def _is_numeric(row: list[str]) -> bool:
    return _count_numbers(row) == len(row) > 1


def _decimal_mark(rows: Iterable[list[str]], separator: str) -> str:
    """As shown by the cells in which it cannot part thousands."""
    telling = "".join(c for row in rows for c in row if _NUMBER.fullmatch(c) and not _MAYBE_THOUSANDS.fullmatch(c))
    if "," in telling or "." in telling:
        return max(".,", key=telling.count)
    return "" if separator == ";" else "."


def _number(cell: str, mark: str, place: str) -> float:
    if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
        raise InputError(f"{place}: {cell!r} is not a number; write a plain one, such as 70.5")
    if _MAYBE_THOUSANDS.fullmatch(cell) and cell[-4] != mark:
        whole, decimal = cell[:-4] + cell[-3:], f"{cell[:-4]}.{cell[-3:]}0"
        raise InputError(f"{place}: {cell!r} may mean thousands or decimals; write {whole} or {decimal}")
    return value
