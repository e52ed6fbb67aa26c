"""Reading a CSV of positions, as spreadsheets export it."""

import csv
import io
import math
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from d2d_gym import checks
from d2d_gym.checks import InputError
from d2d_gym.compute.jit import Array
from d2d_gym.formats import files

MAX_RANGE_M = 1e5
_HEADINGS = {
    "type": ("type", "kind", "role"),
    "x_m": ("x", "xm", "txx", "txxm"),
    "y_m": ("y", "ym", "txy", "txym"),
    "rx_x_m": ("rxx", "rxxm"),
    "rx_y_m": ("rxy", "rxym"),
}
_KINDS = {"cellular": "cellular", "pair": "pair", "d2d": "pair", "bs": "bs"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_DEGREES_FIX = "Project the positions to metres (UTM, for example), and add a 'bs' row."


class _Cell(NamedTuple):
    place: str
    text: str


def read_positions(path: Path) -> dict[str, Array]:
    columns, rows, delimiter = _find_table(path, files.read_text(path))
    cells: dict[str, list[_Cell]] = {"bs": [], "cellular": [], "pair": []}
    for line, row in rows:
        if not any(row) or row[0].startswith("#") or _columns(row) == columns:
            continue
        record = {
            name: _Cell(f"{path}, line {line}, column {i + 1} ({name})", "".join(row[i : i + 1]))
            for name, i in columns.items()
        }
        kind = _KINDS[checks.choice(record["type"].place, record["type"].text, _KINDS)]
        cells[kind] += [record["x_m"], record["y_m"]]
        for cell in (record["rx_x_m"], record["rx_y_m"]):
            if kind == "pair":
                cells[kind].append(cell)
            elif cell.text.lower() not in ("", "-", "na", "n/a", "#n/a", "nan", "null", "none"):
                raise InputError(
                    f"{cell.place} is {cell.text!r}, but only a pair has a receiver; clear it."
                )
    for kind in ("cellular", "pair"):
        if not cells[kind]:
            raise InputError(f"{path} has no row of type {kind!r}; add at least one.")
    if len(cells["bs"]) > 2:
        raise InputError(f"{cells['bs'][2].place} places a second base station; keep one.")
    everything = cells["cellular"] + cells["pair"] + cells["bs"]
    points_m = np.reshape(_numbers(everything, delimiter), (-1, 2))
    _refuse_degrees(path, points_m)
    if cells["bs"]:
        points_m = points_m[:-1] - points_m[-1]
    if (far := np.abs(points_m).ravel() > MAX_RANGE_M).any():
        cell = everything[far.argmax()]
        raise InputError(
            f"{cell.place} is {cell.text!r}, over 100 km from the base station. Give metres, and "
            "add a 'bs' row if the base station is not at (0, 0)."
        )
    users_m, pairs_m = np.split(points_m, [len(cells["cellular"]) // 2])
    return {"cellular_m": users_m, "pair_tx_m": pairs_m[0::2], "pair_rx_m": pairs_m[1::2]}


def has_heading(text: str) -> bool:
    """Whether some text is a table of positions, whatever its file is called."""
    lines = text[:2000].splitlines()
    return any(len(_columns(re.split(r"[,;\t|]", line))) == len(_HEADINGS) for line in lines)


def _find_table(path: Path, text: str) -> tuple[dict[str, int], list[tuple[int, list[str]]], str]:
    """The heading is the first line that names every column, under any delimiter."""
    closest: dict[str, int] = {}
    for delimiter in ",;\t| ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [_tidy(cell) for cell in row]) for row in reader]
        except csv.Error:
            continue
        for i, (line, heading) in enumerate(rows):
            columns = _columns(heading)
            if len(columns) == len(_HEADINGS):
                _check_shape(path, line, heading, rows[i + 1 :])
                return columns, rows[i + 1 :], delimiter
            closest = max(closest, columns, key=len)
    if re.search(r"(?<![a-z])(lat|latitude|lon|lng|longitude)(?![a-z])", text[:2000].lower()):
        raise InputError(f"{path} gives latitude and longitude, not metres. {_DEGREES_FIX}")
    if heading_km := re.search(r"(?<![a-z])[xy][ _(\[]*km(?![a-z])[)\]]?", text[:2000].lower()):
        raise InputError(
            f"{path} has the column {heading_km[0]!r}. Multiply the positions by 1000, and name "
            f"the columns {', '.join(_HEADINGS)}."
        )
    raise InputError(
        f"{path} has no column {', '.join(name for name in _HEADINGS if name not in closest)}. "
        f"Its heading line must name these: {', '.join(_HEADINGS)}."
    )


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip(" \t\n\u200b\ufeff")


def _column_name(heading: str) -> str | None:
    letters = re.sub(r"[^a-z0-9]", "", heading.lower())
    return next((name for name, spellings in _HEADINGS.items() if letters in spellings), None)


def _columns(heading: list[str]) -> dict[str, int]:
    return {name: i for i, cell in enumerate(heading) if (name := _column_name(cell))}


def _check_shape(
    path: Path, heading_line: int, heading: list[str], rows: list[tuple[int, list[str]]]
) -> None:
    names = [_column_name(cell) for cell in heading]
    for i, name in enumerate(names):
        if name and name in names[:i]:
            raise InputError(
                f"{path}, line {heading_line}, column {i + 1} is {heading[i]!r}, a second "
                f"{name} column; rename or remove one."
            )
    for line, row in rows:
        if any(row[len(heading) :]) and not row[0].startswith("#"):
            raise InputError(
                f"{path}, line {line}, column {len(heading) + 1} has no heading. If the numbers "
                "have decimal commas, separate the columns with semicolons."
            )


def _numbers(cells: list[_Cell], delimiter: str) -> list[float]:
    """A file has one decimal mark. "1,250" is read only where other numbers show which."""
    for cell in cells:
        if not _NUMBER.fullmatch(cell.text) or math.isinf(float(cell.text.replace(",", "."))):
            raise InputError(
                f"{cell.place} is {repr(cell.text) if cell.text else 'empty'}; give metres as a "
                "plain number, with no unit or thousands separator."
            )
    unambiguous = "".join(cell.text for cell in cells if not _THOUSANDS.fullmatch(cell.text))
    shown = re.search(r"[.,]", unambiguous)
    decimal_mark = shown[0] if shown else "." if delimiter == "," else None
    for cell in cells:
        if set(cell.text) & ({".", ","} - {decimal_mark}):
            raise InputError(
                f"{cell.place} is {cell.text!r}, whose mark could be a decimal mark or a thousands "
                "separator. Use one decimal mark throughout and no thousands separators; if it is "
                "a decimal mark, add a trailing 0."
            )
    return [float(cell.text.replace(",", ".")) for cell in cells]


def _refuse_degrees(path: Path, points: Array) -> None:
    if np.abs(points).max() <= 360 and np.ptp(points, axis=0).max() < 1:
        x, y = points[0]
        raise InputError(
            f"{path} puts every device within 1 of ({x:g}, {y:g}), so these look like latitude "
            f"and longitude (or km), not metres. {_DEGREES_FIX}"
        )
