"""The results file: one CSV line for each finished run."""

import codecs
import csv
import io
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from skde.benchmarks._run_record import FRACTIONS, Run, find_conflict

_FORMAT_FAMILY = "skde-runs-"
FORMAT = f"{_FORMAT_FAMILY}1"

# A spreadsheet runs a cell that starts with one of the first four as a formula.
_GUARDED = ("=", "+", "-", "@", "'")
_DELIMITERS = ",;\t"


def _text(cell: str) -> str:
    if not cell:
        raise ValueError
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_GUARDED) else cell


def _count(cell: str) -> int:
    # pandas writes 1200.0 in a column that has gaps.
    return int(cell.removesuffix(".0"))


def _number(cell: str) -> float:
    if math.isnan(number := float(cell)):
        raise ValueError
    return number


def _optional(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    return lambda cell: parse(cell) if cell else None


FIELDS: dict[str, Callable[[str], Any]] = {
    "optimizer": _text,
    "problem": _text,
    "dim": _count,
    "seed": _count,
    "error": _number,
    "best": _number,
    "n_evals": _count,
    "evals_to_target": _optional(_count),
    "seconds": _number,
    "max_evals": _count,
    "target": _number,
    "zero": _optional(_number),
    "settings": _text,
    "problem_id": _text,
}
CURVE_COLUMNS = tuple(f"error_at_{fraction:g}" for fraction in FRACTIONS)
# The format comes last, so a line that was cut short never passes for a whole one.
_COLUMNS = (*FIELDS, *CURVE_COLUMNS, "format")


def read_runs(path: Path) -> list[Run]:
    """Return the runs in the file, leaving out a torn last line."""
    return _parse(path, _without_torn_line(path.read_bytes()))


def open_for_appending(path: Path) -> list[Run]:
    """Create the file or mend its end, and return the runs that it holds."""
    header = _line(_COLUMNS)
    data = path.read_bytes() if path.exists() else b""
    if header.startswith(data):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(header)
        return []
    whole = _without_torn_line(data)
    runs = _parse(path, whole)
    if whole.removeprefix(codecs.BOM_UTF8).splitlines()[0] != header.rstrip():
        raise ValueError(
            f"{path} was saved with other columns, separators or encoding. It can be read, but "
            "adding to it would damage it: choose a new file for further runs."
        )
    if len(whole) < len(data):
        os.truncate(path, len(whole))
    elif not data.endswith(b"\n"):
        _append(path, b"\n")
    return runs


def append_run(path: Path, run: Run) -> None:
    _append(path, _line([*(getattr(run, name) for name in FIELDS), *run.curve, FORMAT]))


def _append(path: Path, data: bytes) -> None:
    with path.open("ab") as file:
        file.write(data)


def _line(cells: Iterable[object]) -> bytes:
    guarded = (f"'{c}" if isinstance(c, str) and c.startswith(_GUARDED) else c for c in cells)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(guarded)
    return text.getvalue().encode()


def _without_torn_line(data: bytes) -> bytes:
    # Only a file in our own layout can have been torn by us.
    if not data.removeprefix(codecs.BOM_UTF8).startswith(_line(_COLUMNS).rstrip()):
        return data
    end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
    _, _, version = data[end:].partition(f",{_FORMAT_FAMILY}".encode())
    return data[:end] if end and not version else data


def _decode(path: Path, data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}, is not UTF-8. Save it as CSV UTF-8.") from None


def _read_rows(path: Path, text: str) -> list[tuple[int, list[str]]]:
    lines = io.StringIO(text, newline=None).readlines()
    # A spreadsheet or a person may have put a title, or a line such as sep=;, above the header.
    start = next((i for i, line in enumerate(lines) if "problem_id" in line.lower()), 0)
    lines[:start] = ["\n"] * start
    header = next((line for line in lines if line.strip()), "")
    reader = csv.reader(lines, delimiter=max(_DELIMITERS, key=header.count), skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}, is not CSV: {error}.") from None
    return [(number, cells) for number, cells in rows if any(cells)]


def _parse(path: Path, data: bytes) -> list[Run]:
    rows = _read_rows(path, _decode(path, data))
    header = [name.lower() for name in rows[0][1]] if rows else []
    records = [(number, dict(zip(header, cells, strict=False))) for number, cells in rows[1:]]
    for _, record in records:
        found = record.get("format", "")
        if found.startswith(_FORMAT_FAMILY) and found != FORMAT:
            raise ValueError(f"{path} has the format {found}, not {FORMAT}. Upgrade skde.")
    if missing := [name for name in _COLUMNS if name not in header]:
        raise ValueError(
            f"{path} is not a results file of skde: its header does not name the column "
            f"{missing[0]!r}. Choose another file, or restore the header."
        )
    runs: dict[object, Run] = {}
    parsed = [_parse_run(f"{path}, line {number}", record) for number, record in records]
    if conflict := find_conflict(parsed):
        raise ValueError(f"{path} mixes experiments: {conflict}. Split it into two files.")
    for run in parsed:  # two processes that share a file both write the same seeded run
        runs.setdefault(run.key, run)
    return list(runs.values())


def _parse_run(place: str, record: dict[str, str]) -> Run:
    if record.get("format") != FORMAT:
        raise ValueError(
            f"{place}, does not have {FORMAT} in its format column, so cells are missing or "
            "shifted. Correct the line, or delete it to have that run repeated."
        )

    def cell(name: str, parse: Callable[[str], Any]) -> Any:
        try:
            return parse(record.get(name, ""))
        except ValueError:
            hint = "" if parse is _text else " Write numbers as 1000 or 0.5."
            raise ValueError(
                f"{place}: {record.get(name, '')!r} is not a valid {name}.{hint} "
                "Correct the line, or delete it to have that run repeated."
            ) from None

    fields = {name: cell(name, parse) for name, parse in FIELDS.items()}
    return Run(**fields, curve=tuple(cell(name, _number) for name in CURVE_COLUMNS))
