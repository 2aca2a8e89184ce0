"""Readers of displacement fields, from DIC exports and finite-element results. See docs/formats.md.

``source`` opens a file as a ``Table`` of named columns, through ``containers``. ``programs`` tells who wrote
it, and ``dialects`` lists each program's conventions. ``meaning`` applies them, in the order set by ``read``.
``steps`` reads the table of a series.
"""

from torchdmol.io.readers.field_file import FieldFile
from torchdmol.io.readers.read import read_field
from torchdmol.io.readers.step_table import StepRow, StepTable
from torchdmol.io.readers.steps import read_steps

__all__ = ["FieldFile", "StepRow", "StepTable", "read_field", "read_steps"]
