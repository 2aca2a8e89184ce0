"""Help with error messages."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from torchdmol.errors import InputError
from torchdmol.model.paths import at_home


def quote(value: object) -> str:
    """Return a short, printable form of something found in a file."""
    text = str(value)
    return repr(text if len(text) <= 48 else text[:45] + "...")


def listing(names: Iterable[str]) -> str:
    """Return the names, quoted: all of them, unless there are more than any export has."""
    quoted = [quote(name) for name in names]
    return ", ".join(quoted[:80]) + (f" and {len(quoted) - 80:,} more" if len(quoted) > 80 else "")


@contextmanager
def reading(path: str | os.PathLike[str], kind: str, key: str) -> Iterator[Path]:
    """Yield the expanded path, and name it in any failure. ``key`` is the config key that gave it."""
    try:
        yield Path(at_home(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{path}: cannot open the {kind} ({error.strerror}). Check {key}.") from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Silence a third-party parser, and report its failure as bad input.

    The parsers document no set of exceptions: a damaged file raises anything from KeyError to zlib.error.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:
        detail = quote(str(error) or type(error).__name__)
        raise InputError(
            f"cannot read this {kind} file: it is damaged, cut short or of an unsupported kind ({detail}). "
            "Export it again, or as CSV."
        ) from error
