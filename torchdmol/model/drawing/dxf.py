"""The closed loops of a DXF file: which entities draw edges, and how those join up."""

import codecs
import io
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from torchdmol.errors import InputError
from torchdmol.model.drawing.entities import strokes_of
from torchdmol.model.drawing.strokes import Stroke, as_pairs, spot

_JOIN = 1e-5  # of the drawing's size: ends this close are joined
_GUIDES = (
    "CENTER",
    "DASH",
    "HIDDEN",
    "PHANTOM",
    "DOT",
)  # broken line types, if the file does not define them
_DASH_LENGTH = 49  # the group code in a line type; a negative length is a gap
_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_DAMAGE = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, AssertionError, RuntimeError)


def read_loops(path: str, layer: Any = None) -> list[list[Stroke]]:
    """The closed loops of the model space or of one layer, without text, dimensions and broken lines."""
    from ezdxf.lldxf.const import DXFError  # slow to load, and seldom needed

    try:
        entities = list(_entities(_document(Path(path).expanduser()).modelspace()))
        found = [
            (name, _strokes(entity, name)) for name, entity in entities if _is_chosen(entity, name, layer)
        ]
    except InputError as error:
        raise InputError(f"Cannot use the drawing {path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read the drawing {path}: {error.strerror or error}.") from None
    except (DXFError, StopIteration, struct.error, *_DAMAGE) as error:
        cause = str(error).strip().rstrip(".") or "it ends too soon"
        raise InputError(f"The drawing {path} is damaged: {cause}. Export it again.") from None
    strokes = [stroke for _, group in found for stroke in group]
    if not strokes:
        names = ", ".join(sorted({name for name, _ in entities})) or "none"
        where = "in its model space" if layer is None else f"on the layer {layer}"
        raise InputError(
            f"{path} has no unbroken lines, arcs or curves {where}. The layers in use are: {names}."
        )
    return _chained(strokes, path, sorted({name for name, group in found if group}))


def _document(path: Path) -> Any:
    """Read strictly: ezdxf's mode of recovery guesses at bad numbers, and takes half a file for a whole."""
    from ezdxf.filemanagement import dxf_stream_info, read, readfile

    data = path.read_bytes()
    if data.startswith(b"AC10"):
        raise InputError("it is a DWG file. Save it as DXF.")
    if data.startswith(b"AutoCAD Binary DXF"):
        return readfile(path)

    def stream(encoding: str) -> io.StringIO:
        lines = io.StringIO(data.decode(encoding, "replace").lstrip(), newline=None)
        return io.StringIO("".join(f"{line.strip()}\n" for line in lines))

    marked = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    if "SECTION\n" not in stream(marked or "ascii"):
        raise InputError("it is no DXF file.")
    return read(stream(marked or dxf_stream_info(stream("ascii")).encoding))


def _entities(entities: Iterable[Any], parent: str = "0") -> Iterator[tuple[str, Any]]:
    """Each visible entity with its layer. Blocks are exploded, and their layer 0 takes the block's layer."""
    for entity in entities:
        if not entity.dxf.is_supported("layer") or entity.dxf.invisible:
            continue
        layer = parent if entity.dxf.layer == "0" else entity.dxf.layer
        if entity.dxftype() != "INSERT":
            yield layer, entity
        elif not _is_broken(entity.doc, entity.dxf.linetype):
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _entities(copy.virtual_entities(), layer)


def _is_chosen(entity: Any, name: str, wanted: Any) -> bool:
    """Whether an entity is read. A layer asked for by name is, even if hidden or of a broken line type."""
    style, document = entity.dxf.linetype, entity.doc
    if wanted is not None:
        return name.lower() == str(wanted).lower() and not _is_broken(document, style)
    if name in document.layers:
        layer = document.layers.get(name)
        if layer.is_off() or layer.is_frozen():
            return False
        style = layer.dxf.linetype if style.upper() in ("BYLAYER", "BYBLOCK") else style
    return name.lower() != "defpoints" and not _is_broken(document, style)


def _is_broken(document: Any, style: str) -> bool:
    tags = document.linetypes.get(style).pattern_tags.tags if style in document.linetypes else ()
    has_gaps = any(code == _DASH_LENGTH and length < 0 for code, length in tags)
    return has_gaps or any(word in style.upper() for word in _GUIDES)


def _strokes(entity: Any, layer: str) -> list[Stroke]:
    try:
        return list(strokes_of(entity))
    except InputError as error:
        raise InputError(f"on the layer {layer}, {error}") from None


def _chained(strokes: list[Stroke], path: str, layers: list[str]) -> list[list[Stroke]]:
    """Join the strokes end to end. One that is drawn twice counts once."""
    table = np.array([[stroke.start, stroke.end, stroke.at(0.5)] for stroke in strokes])
    snap = _JOIN * np.abs(table - table[0, 0]).max()
    waiting = np.abs(table[:, 0] - table[:, 1]) > snap
    for one, other in KDTree(as_pairs(table[:, 2])).query_pairs(snap):
        if any(np.abs(table[one, :2] - table[other, order]).max() <= snap for order in ([0, 1], [1, 0])):
            waiting[other] = False
    ends, loops = KDTree(as_pairs(table[:, :2].ravel())), []
    advice = f" If other lines are in the way, name one of the layers: {', '.join(layers)}."
    while waiting.any():
        index = int(waiting.argmax())
        loop, waiting[index] = [strokes[index]], False
        while abs(loop[-1].end - loop[0].start) > snap:
            near = [end for end in ends.query_ball_point(as_pairs(loop[-1].end), snap) if waiting[end // 2]]
            if len(near) != 1:
                fault = f"{'branches' if near else 'is not closed'} at {spot(loop[-1].end)}"
                raise InputError(f"The contour in {path} {fault}.{advice if len(layers) > 1 else ''}")
            index, backwards = divmod(near[0], 2)
            stroke, waiting[index] = strokes[index], False
            loop.append((stroke.reversed() if backwards else stroke)._replace(start=loop[-1].end))
        loops.append([*loop[:-1], loop[-1]._replace(end=loop[0].start)])
    if not loops:
        raise InputError(f"{path} has no closed contour.")
    return loops
