"""Open a file as a table, recognising its container by content."""

import hashlib
import stat
import zipfile
from dataclasses import replace
from pathlib import Path

from torchdmol.errors import InputError
from torchdmol.io.readers import limits
from torchdmol.io.readers.containers.decoding import check_text, to_utf8
from torchdmol.io.readers.containers.hdf5 import hdf5_tree
from torchdmol.io.readers.containers.mat import is_mat, mat_tree
from torchdmol.io.readers.containers.npz import open_npz
from torchdmol.io.readers.containers.tecplot import is_tecplot, open_tecplot
from torchdmol.io.readers.containers.text import NO_LINE_END, open_text
from torchdmol.io.readers.containers.tree import tree_table
from torchdmol.io.readers.containers.vtu import open_vtu
from torchdmol.io.readers.containers.xlsx import open_xlsx
from torchdmol.io.readers.failures import parsing
from torchdmol.io.readers.options import Options
from torchdmol.io.readers.programs.abaqus import (
    is_abaqus_report,
    open_abaqus_report,
    refuse_several_frames,
    report_of_displacements,
)
from torchdmol.io.readers.programs.ansys import is_ansys_listing, open_ansys_listing
from torchdmol.io.readers.programs.matchid import matrix_set, open_matrices
from torchdmol.io.readers.programs.ncorr import is_ncorr, ncorr_table
from torchdmol.io.readers.programs.pyaldic import pyaldic_table
from torchdmol.io.readers.table import Table

_HDF5 = b"\x89HDF\r\n"
_IMAGE = (
    "an image. torchdmol needs the displacements that a DIC program finds from such images. Free ones that "
    "it reads are DICe, muDIC, Ncorr, OpenCorr, pyvale and spam"
)
_UNSUPPORTED = {
    **dict.fromkeys(
        (b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"\xff\xd8\xff", b"GIF87a", b"GIF89a"), _IMAGE
    ),
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as plain xlsx or CSV",
    b"\x1f\x8b": "a gzip archive. Unpack it first",
    b"#!TDV": "a binary Tecplot file. Save it as ASCII",
    b"\x93NUMPY": "a bare npy array. Save named arrays with numpy.savez(path, x=x, y=y, u=u, v=v)",
    b"# vtk DataFile": "a legacy VTK file. Save it as VTU",
}


def open_table(path: Path, options: Options, notes: list[str]) -> Table:
    """Return the columns of a file, after checking that it is one and is within the size limits."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not a regular file"
        raise InputError(f"this is {kind}. Set data.path to one displacement file.")
    limits.check_bytes(status.st_size)
    with path.open("rb") as stream:
        head = stream.read(4096)
    for signature, kind in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise InputError(f"this is {kind}.")
    if head.startswith(b"BM") and head[6:10] == bytes(4):
        raise InputError(f"this is {_IMAGE}.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _open_zip(path, options, notes)
    if head.startswith(_HDF5):
        return _open_hdf5(path, options)
    if is_mat(head):
        return _open_mat(path, head, options, notes)
    if b"<VTKFile" in head:
        return open_vtu(path)
    check_text(head, options.encoding)
    _check_line_count(path)
    if (files := matrix_set(path)) and (table := open_matrices(files, options, notes)):
        return table
    return _open_text(to_utf8(path.read_bytes(), options.encoding, notes), options, notes)


def sha256(path: Path) -> str:
    """Return the digest of a file, or of the set of matrices that it stands for, in hexadecimal."""
    digest = hashlib.sha256()
    for member in matrix_set(path).values() or [path]:
        with member.open("rb") as stream:
            hashlib.file_digest(stream, lambda: digest)
    return digest.hexdigest()


def _open_text(data: bytes, options: Options, notes: list[str]) -> Table:
    head = data[:100_000].decode(errors="replace")
    table = None
    if is_tecplot(head):
        table = open_tecplot(data.decode(), options, notes)
    elif is_abaqus_report(head):
        table = open_abaqus_report(data.decode(), options)
    elif is_ansys_listing(head):
        table = open_ansys_listing(data.decode(), options)
    if table is None:
        refuse_several_frames(data)
        return open_text(report_of_displacements(data, notes), options, notes)
    if data[-1:].isdigit():
        notes.append(NO_LINE_END)
    return table


def _open_mat(path: Path, head: bytes, options: Options, notes: list[str]) -> Table:
    # Early files of version 7.3 call themselves 7.0, but HDF5 follows their header.
    version_73 = head.startswith(b"MATLAB 7.3") or head.startswith(_HDF5, 512)
    tree = hdf5_tree(path, matlab=True) if version_73 else mat_tree(path, head, options)
    if is_ncorr(tree) and not tree.has_field_on_top(options):
        return ncorr_table(tree, options, notes)
    return pyaldic_table(tree, options) or tree_table("mat", tree, options)


def _open_hdf5(path: Path, options: Options) -> Table:
    tree = hdf5_tree(path)
    istra = {"coordinates/coordinate_x", "displacements/displacement_x"} <= set(tree.arrays)
    if istra:
        # Istra's other groups, such as its strains, repeat some of these names.
        tree.arrays = {
            k: v for k, v in tree.arrays.items() if k.startswith(("coordinates/", "displacements/"))
        }
    return replace(tree_table("hdf5", tree, options), program="istra" if istra else None)


def _open_zip(path: Path, options: Options, notes: list[str]) -> Table:
    with parsing("zip, xlsx or npz"), zipfile.ZipFile(path) as archive:
        sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    workbook = "[Content_Types].xml" in sizes
    limits.check_bytes(sum(sizes.values()), unpacked=True, workbook=workbook)
    if workbook:
        return open_xlsx(path, options, notes)
    if any(name.endswith(".npy") for name in sizes):
        return open_npz(path)
    raise InputError("this zip archive is neither xlsx nor npz. Unpack it, or save the sheet as xlsx or CSV.")


def _check_line_count(path: Path) -> None:
    feeds = returns = 0
    with path.open("rb") as stream:
        while block := stream.read(1 << 22):
            feeds += block.count(b"\n")
            returns += 0 if feeds else block.count(b"\r")
            limits.check_points((feeds or returns) - limits.MAX_PREAMBLE_LINES)
