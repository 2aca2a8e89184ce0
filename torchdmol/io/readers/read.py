"""Read a displacement field from any supported file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from torchdmol.errors import InputError
from torchdmol.io.readers import options as opt
from torchdmol.io.readers.containers.matrix import refuse_matrix
from torchdmol.io.readers.dialects import CALIBRATED, DIALECTS, LOADED, UNDEFORMED
from torchdmol.io.readers.failures import reading
from torchdmol.io.readers.field_file import FieldFile
from torchdmol.io.readers.meaning.columns import choose_columns, find
from torchdmol.io.readers.meaning.optional import OptionalColumns
from torchdmol.io.readers.meaning.orientation import find_y_direction, image_jacobian, refuse_image_grid
from torchdmol.io.readers.meaning.plausibility import count_notes, depth_notes, field_notes
from torchdmol.io.readers.meaning.positions import find_positions
from torchdmol.io.readers.meaning.units import resolve_units
from torchdmol.io.readers.meaning.validity import choose_flags, dropped_notes, valid_points
from torchdmol.io.readers.programs.aramis import holds_only_positions, with_displacements
from torchdmol.io.readers.programs.davis import with_davis_names
from torchdmol.io.readers.programs.detection import detect
from torchdmol.io.readers.programs.vic import with_all_areas, with_vic_case
from torchdmol.io.readers.source import open_table, sha256
from torchdmol.io.readers.table import Table
from torchdmol.model.paths import at_home

# The container is always told by content, so naming one only says that no program's conventions apply.
_CONTAINERS = ("csv", "tecplot", "xlsx", "npz", "mat", "hdf5", "vtu")
_FORMATS = {name: name for name in DIALECTS} | dict.fromkeys(_CONTAINERS, "generic")


def read_field(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str | int] | None = None,
    unit: str | None = None,
    displacement_unit: str | None = None,
    pixel_size: float | None = None,
    y_direction: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    min_quality: float | None = None,
    positions: str | None = None,
    reference: str | os.PathLike[str] | None = None,
) -> FieldFile:
    """Read the valid points of a DIC export or a finite-element result, recognised by its content.

    Each keyword but ``reference`` is also the config key ``data.<keyword>``, and None means: go by the file.

    Args:
        path: The file.
        format: The program whose conventions apply, such as "vic2d", or "generic" for none.
        columns: Names or 0-based indices: a list for x, y, u and v, or a mapping for any of them.
        unit: The unit that the coordinates are in, or that of ``pixel_size``. It converts nothing.
        displacement_unit: The unit that the displacements are in. They are converted to the coordinates'.
        pixel_size: The length of one pixel, by which values in pixels are multiplied.
        y_direction: "up" or "down", in the file. For "down", y, v, z and w are negated.
        encoding: The text encoding.
        separator: "comma", "semicolon", "tab", "space" or one character.
        decimal: "point" or "comma".
        min_quality: Drop points whose ZNCC or quality column is below this.
        positions: "undeformed" or "loaded": what the file's x and y are. For "loaded", the displacement is
            subtracted from them.
        reference: For a stage that holds only positions, the unloaded one. Points are matched by their id.

    Returns:
        Undeformed points and displacements, (N, 2) each, with y up and in one unit, and every assumption.
        Also z, w and each point's uncertainty, (N,) each, where the file has them.

    Raises:
        InputError: The file or a keyword cannot be used, or the file is ambiguous.
    """
    options = checked_options(
        format=format,
        columns=columns,
        unit=unit,
        displacement_unit=displacement_unit,
        pixel_size=pixel_size,
        y_direction=y_direction,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        min_quality=min_quality,
        positions=positions,
    )
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"data.path must name a displacement file, not {path!r}.")
    with reading(path, "file", "data.path") as file:
        return _read(file, options, None if reference is None else Path(at_home(reference)))


def checked_options(**keys: Any) -> opt.Options:
    """The keywords of ``read_field`` in their standard spellings."""
    return opt.Options(
        format=opt.check_choice("format", keys.get("format"), _FORMATS),
        columns=opt.check_columns(keys.get("columns")),
        unit=opt.check_unit("unit", keys.get("unit")),
        displacement_unit=opt.check_unit("displacement_unit", keys.get("displacement_unit")),
        pixel_size=opt.check_number("pixel_size", keys.get("pixel_size"), above=0),
        y_direction=opt.check_choice("y_direction", keys.get("y_direction"), {"up": "up", "down": "down"}),
        encoding=opt.check_encoding(keys.get("encoding")),
        separator=opt.check_separator(keys.get("separator")),
        decimal=opt.check_choice("decimal", keys.get("decimal"), opt.DECIMALS),
        min_quality=opt.check_number("min_quality", keys.get("min_quality"), above=-1, at_most=1),
        positions=opt.check_choice(
            "positions", keys.get("positions"), {UNDEFORMED: UNDEFORMED, LOADED: LOADED}
        ),
    )


def _recognise(
    path: Path, options: opt.Options, reference: Path | None, notes: list[str]
) -> tuple[Table, str]:
    """Return the file's table, with its program's layout undone, and that program's key in ``DIALECTS``."""
    table = with_all_areas(open_table(path, options, notes), notes)
    refuse_matrix(table)
    if reference is not None:
        table = with_displacements(open_table(reference, options, []), table)
    elif holds_only_positions(table) and not options.columns:
        raise InputError(
            "this stage holds only positions. Give data.path a pattern, such as 'stage_*.csv', whose first "
            "file is the unloaded stage."
        )
    name = options.format or detect(table, options)
    if name in ("davis", "ncorr"):
        table = with_davis_names(table)
    elif name == "vic3d":
        table = with_vic_case(table, notes)
    if name == "ncorr" and table.container == "text":
        notes.append(
            "DefDAP's converter spaces Ncorr's points by the subset radius. If that is not Ncorr's spacing "
            "plus one, the coordinates are to the wrong scale: read Ncorr's own MAT file instead."
        )
    return table, name


def _read(path: Path, options: opt.Options, reference: Path | None) -> FieldFile:
    notes: list[str] = []
    table, name = _recognise(path, options, reference, notes)
    dialect = DIALECTS[name]
    indices, frame = choose_columns(table, dialect, options, notes)
    if name == "aramis" and not (table.preamble or options.format or reference):
        frame = replace(frame, positions_doubt="only the names of the columns suggest ARAMIS")
    flags = [(i, flag) for i, flag in choose_flags(table, dialect, frame, options, notes) if i not in indices]
    image = [i for names in frame.image or () for i in find(table, names, dialect) if i not in indices]

    used = list(dict.fromkeys([*indices, *(i for i, _ in flags), *image]))
    loaded = table.load(used)
    values = dict(zip(used, loaded.T, strict=True))
    keep, dropped = valid_points(loaded[:, :4], flags, values, table, dialect)
    field = loaded[keep, :4]

    jacobian, usual = None, frame.unit
    if len(image) == 2:
        jacobian = image_jacobian(field[:, :2], np.column_stack([values[i][keep] for i in image]))
    if name == "vic2d" and usual == CALIBRATED and jacobian is not None:
        # Without a calibration, VIC-2D's x_c and y_c are pixels counted from the middle of the image.
        usual = "px" if np.allclose(abs(jacobian), np.eye(2), atol=1e-4) else usual
    unit, factors, pixels = resolve_units(table, indices, usual, options, notes)

    if options.y_direction:
        direction, grounds = options.y_direction, "as data.y_direction says"
    else:
        if dialect.anonymous and unit is None and not options.format:
            refuse_image_grid(table, field)
        direction, grounds = find_y_direction(table, dialect, frame, field[:, :2], jacobian, pixels)
    if direction == "down":
        factors = factors * [1, -1, 1, -1]
        notes.append(
            f"y points down in the file, {grounds}, so y and v were negated. Give domain.center in these "
            "flipped coordinates: the file's (x, y) is now (x, -y)."
        )
    elif not options.y_direction:
        notes.append(f"y was taken to point up, {grounds}. Set data.y_direction=down if it does not.")

    optional, stereo = OptionalColumns(table, dialect, indices, notes), None
    if not pixels:
        stereo = optional.out_of_plane(frame, keep, unit, factors, options.displacement_unit is not None)
    if stereo and not stereo.finite.all():
        dropped["z or w missing or not finite"] = int((~stereo.finite).sum())
        keep[np.flatnonzero(keep)[~stereo.finite]] = False
        field = field[stereo.finite]
    std = optional.std(keep)

    notes += dropped_notes(dropped, len(keep)) + count_notes(table, len(keep)) + field_notes(field)
    if not stereo:
        notes += depth_notes(table, indices, field[:, :2], keep)
    with np.errstate(over="ignore", invalid="ignore"):
        field = field * factors + 0.0  # Adding zero turns -0.0 into 0.0, which keeps atan2 on one branch.
        positions = find_positions(field, dialect, frame, options.positions, notes)
        if positions == LOADED:
            field[:, :2] -= field[:, 2:]
    if not np.isfinite(field).all():
        raise InputError("some values overflow in the common unit. Delete them, or check data.pixel_size.")
    labels = {role: table.label(i) for role, i in zip(opt.ROLES, indices, strict=True)}
    return FieldFile(
        points=np.ascontiguousarray(field[:, :2]),
        displacement=np.ascontiguousarray(field[:, 2:]),
        format=table.container if name == "generic" and table.container != "text" else name,
        columns=labels | (stereo.columns if stereo else {}),
        unit=unit,
        y_direction=direction,
        points_read=len(keep),
        dropped=dropped,
        notes=tuple(dict.fromkeys(notes)),
        sha256=sha256(path),
        positions=positions,
        z=stereo.undeformed_z(positions) if stereo else None,
        w=stereo.w if stereo else None,
        std=std,
    )
