"""The size limits, checked before the work that they bound."""

from torchdmol.errors import InputError

MAX_POINTS = 10_000_000
MAX_BYTES = 2_000_000_000
MAX_WORKBOOK_BYTES = 500_000_000
MAX_PREAMBLE_LINES = 2_000

_REMEDY = "Export a smaller region, a coarser step or fewer columns."


def check_points(count: int) -> None:
    """Refuse a file with too many points."""
    if count > MAX_POINTS:
        raise InputError(f"the file is too large: it passes the limit of {MAX_POINTS:,} points. {_REMEDY}")


def check_bytes(size: int, *, unpacked: bool = False, workbook: bool = False) -> None:
    """Refuse a file that takes too many bytes, on disk or once unpacked."""
    limit = MAX_WORKBOOK_BYTES if workbook else MAX_BYTES
    if size > limit:
        verb = "unpacks to" if unpacked else "has"
        raise InputError(
            f"the file is too large: it {verb} {size / 1e6:,.0f} MB, and the limit is "
            f"{limit / 1e6:,.0f} MB. {_REMEDY}"
        )
