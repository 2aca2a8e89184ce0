"""What a DXF file draws: which of its entities are edges, and in what unit and at what scale."""

import codecs
import io
import math
import re
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from torchdmol.errors import InputError
from torchdmol.model.drawing.contours import Contours, Role, contours
from torchdmol.model.drawing.entities import strokes_of
from torchdmol.model.drawing.strokes import Stroke
from torchdmol.model.paths import at_home
from torchdmol.model.units import METRES

MOST_ENTITIES, MOST_MEGABYTES = 50_000, 100
_UNITS = {1: "in", 4: "mm", 5: "cm", 6: "m", 12: "nm", 13: "µm"}  # by $INSUNITS
_LENGTH_DIMENSIONS = (0, 1, 3, 4, 6)  # linear, aligned, diameter, radius and ordinate
# A line of the group code of a real number, and then the whole part of one with a decimal comma.
_DECIMAL_COMMA = re.compile(r"^((?:[1-5]\d|1[1-4]\d|2[1-3]\d|10[1-5]\d)\n[-+]?\d*),(?=\d+([eE].\d+)?$)", re.M)
_DASHED_LINE_TYPES = ("CENTER", "DASH", "HIDDEN", "PHANTOM", "DOT")  # known by name, even if undefined
_DASH_LENGTH = 49  # the group code in a line type; a negative length is a gap
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGE = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, AssertionError, RuntimeError)


class DxfDrawing(NamedTuple):
    """A file's ``contours`` in its own numbers.

    Attributes:
        unit: The unit of length in the file's header, if it states one.
        view: The factor from drawn to dimensioned lengths (DIMLFAC): 0.5 in a view at 2:1.
    """

    contours: Contours
    unit: str | None
    view: float


def read_dxf(path: str, layer: Any = None, role: Role = "other") -> DxfDrawing:
    """Read the contours of the model space or of one layer, without text, dimensions and dashed lines."""
    from ezdxf.lldxf.const import DXFError  # slow to load, and seldom needed

    try:
        document = _document(Path(at_home(path)))
        _prepare_blocks(document)
        entities, unit = list(_entities(document.modelspace())), _UNITS.get(document.header.get("$INSUNITS"))
        found = [
            (name, _strokes(entity, name)) for name, entity in entities if _is_chosen(entity, name, layer)
        ]
        view = _view_scale((entity for _, entity in entities), unit)
    except InputError as error:
        raise InputError(f"Cannot use the drawing {path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read the drawing {path}: {error.strerror or error}.") from None
    except (DXFError, StopIteration, struct.error, *_DAMAGE) as error:
        cause = str(error).strip().rstrip(".") or "it ends too soon"
        raise InputError(f"The drawing {path} is damaged: {cause}. Export it again.") from None
    strokes = [stroke for _, group in found for stroke in group]
    if not strokes:
        names = ", ".join(sorted({_decoded(name) for name, _ in entities})) or "none"
        where = "in its model space" if layer is None else f"on the layer {layer}"
        raise InputError(
            f"{path} has no unbroken lines, arcs or curves {where}. The layers in use are: {names}."
        )
    try:
        return DxfDrawing(contours(strokes, role, METRES.get(unit or "")), unit, view)
    except InputError as error:
        layers = sorted({_decoded(name) for name, group in found if group})
        advice = f" If other lines are in the way, name one of the layers: {', '.join(layers)}."
        raise InputError(f"Cannot use the drawing {path}: {error}{advice * (len(layers) > 1)}") from None


def _document(path: Path) -> Any:
    """Read strictly: ezdxf's mode of recovery guesses at bad numbers, and takes half a file for a whole."""
    from ezdxf.filemanagement import dxf_stream_info, read, readfile

    if path.stat().st_size > MOST_MEGABYTES * 1e6:
        raise InputError(f"it is larger than {MOST_MEGABYTES} MB. Export the specimen alone.")
    data = path.read_bytes()
    if data.startswith(b"AC10"):
        raise InputError("it is a DWG file. Save it as DXF.")
    if data.startswith(b"AutoCAD Binary DXF"):
        return readfile(path)

    def stream(encoding: str) -> io.StringIO:
        lines = io.StringIO(data.decode(encoding, "replace").lstrip(), newline=None)
        return io.StringIO(_DECIMAL_COMMA.sub(r"\1.", "".join(f"{line.strip()}\n" for line in lines)))

    marked = next((encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if "SECTION\n" not in stream(marked or "ascii"):
        raise InputError("it is no DXF file.")
    return read(stream(marked or dxf_stream_info(stream("ascii")).encoding))


def _prepare_blocks(document: Any) -> None:
    """Count the entities, and mend what ezdxf cannot explode: a z-scale of 0, and arrays in scaled blocks."""
    counts, inserts = Counter[str](), list[tuple[Any, Any]]()

    def count(layout: Any) -> int:
        if layout.name not in counts:
            own = list(layout.query("INSERT"))
            inserts.extend((layout, insert) for insert in own)
            blocks = [(insert.mcount, insert.block()) for insert in own]
            counts[layout.name] = len(layout) + sum(n * (1 + count(b)) for n, b in blocks if b is not None)
        return counts[layout.name]

    if (total := count(document.modelspace())) > MOST_ENTITIES:
        raise InputError(
            f"with its blocks it has {total:,} entities, and the limit is {MOST_ENTITIES:,}. Export the "
            "specimen alone."
        )
    for layout, insert in inserts:
        insert.dxf.zscale = insert.dxf.zscale or 1
        if insert.mcount > 1:
            for copy in insert.multi_insert():
                layout.add_entity(copy)
            layout.delete_entity(insert)


def _view_scale(entities: Iterable[Any], unit: str | None) -> float:
    """The DIMLFAC of the dimensions; 1 if any shows the drawn length, in that unit or in another."""
    dimensions = (each for each in entities if each.dxftype() == "DIMENSION")
    factors = Counter(
        each.override().get("dimlfac", 1.0) for each in dimensions if each.dimtype in _LENGTH_DIMENSIONS
    )
    conversions = (1, 25.4, 1 / 25.4, *((100, 1000) if unit == "m" else ()))
    # A negative factor applies only in paper space.
    is_plain = any(f <= 0 or math.isclose(f, other, rel_tol=1e-3) for f in factors for other in conversions)
    return 1.0 if is_plain or not factors else float(factors.most_common(1)[0][0])


def _decoded(name: str) -> str:
    r"""A name with its escapes, such as ``\U+00DF``, as letters."""
    return re.sub(r"\\U\+([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), name)


def _entities(entities: Iterable[Any], parent: str = "0") -> Iterator[tuple[str, Any]]:
    """Each visible entity with its layer. Blocks are exploded, and their layer 0 takes the block's layer."""
    for entity in entities:
        if not entity.dxf.is_supported("layer") or entity.dxf.invisible:
            continue
        layer = parent if entity.dxf.layer == "0" else entity.dxf.layer
        if entity.dxftype() != "INSERT":
            yield layer, entity
        elif not _is_dashed(entity.doc, entity.dxf.linetype):
            yield from _entities(entity.virtual_entities(), layer)


def _is_chosen(entity: Any, name: str, wanted: Any) -> bool:
    """Whether an entity is read. A layer asked for by name is, even if hidden or dashed."""
    style, document = entity.dxf.linetype, entity.doc
    if wanted is not None:
        return _decoded(name).lower() == _decoded(str(wanted)).lower() and not _is_dashed(document, style)
    if name in document.layers:
        layer = document.layers.get(name)
        if layer.is_off() or layer.is_frozen():
            return False
        style = layer.dxf.linetype if style.upper() in ("BYLAYER", "BYBLOCK") else style
    return name.lower() != "defpoints" and not _is_dashed(document, style)


def _is_dashed(document: Any, style: str) -> bool:
    tags = document.linetypes.get(style).pattern_tags.tags if style in document.linetypes else ()
    has_gaps = any(code == _DASH_LENGTH and length < 0 for code, length in tags)
    return has_gaps or any(word in style.upper() for word in _DASHED_LINE_TYPES)


def _strokes(entity: Any, layer: str) -> list[Stroke]:
    try:
        return list(strokes_of(entity))
    except InputError as error:
        raise InputError(f"on the layer {_decoded(layer)}, {error}") from None
