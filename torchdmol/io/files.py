"""Files that are either whole or absent, whenever the process is killed."""

import csv
import json
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from torchdmol.errors import InputError

FORMAT_VERSION = 1

# Where a spreadsheet may begin a cell, if a formula follows. Some split at semicolons or tabs, not commas.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@－＝＋＠])""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write. It takes the place of ``path`` only if the block ends well."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:  # a full disk names no file, and the scratch file's name would mislead
        if error.errno and error.filename in (None, str(scratch)):
            error.filename = str(path)
        raise
    finally:
        scratch.unlink(missing_ok=True)


def remove_scratch(folder: Path) -> None:
    """Delete what killed writers have left in ``folder``."""
    for scratch in folder.glob(".*.partial"):
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="")


def write_bytes(path: Path, content: bytes) -> None:
    """Write atomically."""
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows atomically, under the union of their keys. What a row lacks is left blank.

    Text that a spreadsheet would take for a formula gets an apostrophe in front, in the header too.
    """
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines: list[list[Any]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file).writerows(map(_formula_escaped, line) for line in lines)


def write_json(path: Path, record: Mapping[str, Any]) -> None:
    """Write strict JSON atomically. NaN and infinity become null."""
    write_text(path, json.dumps(_nonfinite_as_null(record), indent=2, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a record of this package, and refuse a damaged one or one of another format."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(
            f"Cannot open {path} ({error.strerror}). Name the folder of a finished run."
        ) from None
    except ValueError:
        raise InputError(f"{path} is not valid JSON. Restore it, or run the job again elsewhere.") from None
    check_format(record, path)
    return record


def check_format(record: Any, path: Path) -> None:
    """Refuse a record whose format this version cannot read."""
    if not isinstance(record, dict) or "format_version" not in record:
        raise InputError(f"{path} was not written by torchdmol: it has no format_version.")
    if record["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path} has format {record['format_version']}, and this torchdmol reads format "
            f"{FORMAT_VERSION}. Use the version that wrote it ({record.get('version', 'not stated')})."
        )


def _formula_escaped(cell: Any) -> Any:
    if cell is None or isinstance(cell, int | float) or _NUMBER.fullmatch(str(cell)):
        return cell
    return _FORMULA.sub("'", str(cell))


def _nonfinite_as_null(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _nonfinite_as_null(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_nonfinite_as_null(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
