"""Column names and the units written in them."""

import re
import unicodedata
from typing import NamedTuple

from torchdmol.model.units import METRES as METRES

# What VIC appends to the names of its second and later areas of interest.
AREA_SUFFIX = re.compile(r"_\d+$")

# Case folding turns the micro sign into the Greek mu. "âμm" is UTF-8 that was opened as Windows-1252.
_SPELLINGS = {
    "m": "m meter meters metre metres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "µm": "μm um âμm micron microns micrometer micrometers micrometre micrometres",
    "nm": "nm nanometer nanometers nanometre nanometres",
    "in": "in inch inches",
    "px": "px pix pixel pixels",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_BRACKETED = re.compile(r"(.*?)[\[({]([^\[\](){}]*)[\])}]")
_SUFFIXED = re.compile(r"(.+?)(?: in |[\s_/,]+)([^\s_/,]+)")


class Name(NamedTuple):
    """A column name in parts: ``"Disp_X [um]"`` has the stem "Disp_X", key "dispx" and unit "µm".

    A unit that is not a known length is kept as written.
    """

    stem: str
    key: str
    unit: str | None


def known_unit(text: str) -> str | None:
    """Return the standard spelling of a length unit or of pixels, and None for anything else."""
    return _UNITS.get(unicodedata.normalize("NFKC", text).strip().casefold())


def parse_name(name: str) -> Name:
    """Split a column name from its unit, and drop COMSOL's ``@ t=1`` suffix."""
    stem = unicodedata.normalize("NFKC", name[:200]).partition("@")[0].strip(" \t\"'\ufeff\u200b")
    unit = None
    if match := _BRACKETED.fullmatch(stem):
        stem, written = match[1].strip(), match[2].strip()
        if written not in ("", "-", "1"):
            unit = known_unit(written) or written
    elif (match := _SUFFIXED.fullmatch(stem)) and known_unit(match[2]):
        stem, unit = match[1], known_unit(match[2])
    return Name(stem, re.sub(r"[^\w:]|_", "", stem.casefold()), unit)
