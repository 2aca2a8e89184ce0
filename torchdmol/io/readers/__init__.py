"""Readers of displacement fields, from DIC exports and finite-element results.

``source`` opens a file as a ``Table`` of named columns, whatever its container. ``dialects`` says what
each program means by its columns. ``read`` joins the two. See docs/formats.md.
"""

from torchdmol.io.readers.field_file import FieldFile
from torchdmol.io.readers.read import read_field

__all__ = ["FieldFile", "read_field"]
