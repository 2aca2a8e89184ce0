"""Access to the reference files that are kept beside the checkout, not in it."""

from pathlib import Path

import pytest

from torchdmol import read_field

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared_file(name):
    """Return the path of a reference file, or skip the test where it is absent."""
    path = FOLDER / name
    if not path.exists():
        pytest.skip(f"reference file {name} is not beside the checkout")
    return path


def shared_measurement(name, **keys):
    """The field in a reference file."""
    return read_field(shared_file(name), **keys).measurement()
