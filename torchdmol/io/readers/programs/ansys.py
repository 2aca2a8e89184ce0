"""The listings of Ansys Mechanical APDL: NLIST for the coordinates, and PRNSOL for the displacements."""

import re

import numpy as np

from torchdmol.errors import InputError
from torchdmol.io.readers.containers.listing import Block, find_blocks, join_by_node
from torchdmol.io.readers.options import Options
from torchdmol.io.readers.table import Table

_LISTING = re.compile(
    r"list\s+all\s+selected\s+nodes|nodal\s+solution\s+per\s+node|post1\s+nodal", re.IGNORECASE
)
_HEADER = re.compile(r"\s*node(?:\s+[a-z]\w*)+\s*", re.IGNORECASE)
_LOCAL_AXES = re.compile(
    r"dsys\s*=\s*[1-9]|freedom\s+results\s+are\s+in\s+(?!\s|(?:the\s+)?(?:global|nodal))", re.IGNORECASE
)
_NODAL_AXES = re.compile(r"freedom\s+results\s+are\s+in\s+(?:the\s+)?nodal", re.IGNORECASE)
_NOT_GLOBAL = "the Ansys listing is not in global Cartesian axes. List it after DSYS,0 and RSYS,0."


def is_ansys_listing(head: str) -> bool:
    """Recognise a listing, from its start."""
    return bool(_LISTING.search(head))


def open_ansys_listing(text: str, options: Options) -> Table | None:
    """Join the pages of both listings. Return None if there is no table of nodes."""
    if _LOCAL_AXES.search(text):
        raise InputError(_NOT_GLOBAL)
    lines = text.split("\n")
    blocks = find_blocks(lines, lambda line: Block(line.split(), 0) if _HEADER.fullmatch(line) else None)
    if not blocks:
        return None
    table = join_by_node(blocks, lines[: min(blocks[0].rows) - 1], "ansys", options)
    if _NODAL_AXES.search(text):  # they are the global ones if NLIST shows that no node is turned
        angles = [index for index, name in enumerate(table.names) if name.upper() in ("THXY", "THYZ", "THZX")]
        if not angles or np.nan_to_num(table.load(angles)).any():
            raise InputError(_NOT_GLOBAL)
    return table
