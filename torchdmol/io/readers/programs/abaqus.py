"""The field output reports of Abaqus/CAE."""

import re

from torchdmol.errors import InputError
from torchdmol.io.readers.containers.listing import Block, find_blocks, join_by_node
from torchdmol.io.readers.options import Options
from torchdmol.io.readers.table import Table

_REPORT = re.compile(r"field\s+output\s+report|@loc\s+1", re.IGNORECASE)
_HEADER = re.compile(r"\s*(element(?:\s+label)?\s+)?node(?:\s+label)?\s+[a-z]", re.IGNORECASE)
_PART = re.compile(r"reported\s+at\b.*?\bfor\s+(?:part|region)\W+([^.\s]+)", re.IGNORECASE)
# A blank also occurs within names, as in "Node Label" and "S.Max. Prin".
_NAME = re.compile(r"\S+(?:\s+label\b|(?: (?:in-p|out-|prin|\(abs)\S*)+)?", re.IGNORECASE)
_FRAME = re.compile(rb"[,;\t]([^\n,;\t]*)[,;\t]\"?Increment +(\d+): Step Time", re.IGNORECASE)


def is_abaqus_report(head: str) -> bool:
    """Recognise a report in the annotated format, from its start."""
    return bool(_REPORT.search(head))


def open_abaqus_report(text: str, options: Options) -> Table | None:
    """Join the tables of all parts and variables. Return None if there is no table of nodes."""
    part = ""

    def header(line: str) -> Block | None:
        nonlocal part
        if match := _PART.search(line):
            part = match[1]
        match = _HEADER.match(line)
        return Block(_NAME.findall(line), 1 if match[1] else 0, part) if match else None

    lines = re.sub(r"No ?Value", "NaN", text).split("\n")
    blocks = find_blocks(lines, header)
    return join_by_node(blocks, lines[: min(blocks[0].rows) - 1], "abaqus", options) if blocks else None


def refuse_several_frames(data: bytes) -> None:
    """Refuse a report in CSV format whose rows are from more than one frame."""
    if b"odb name" in data[:100_000].lower():
        frames = set(_FRAME.findall(data))
        if len(frames) > 1:
            raise InputError(f"the Abaqus report holds {len(frames)} frames. Keep one load step in the file.")


def report_of_displacements(data: bytes, notes: list[str]) -> bytes:
    """Abaqus appends each report in CSV format to the file. Keep the one that has U, if only one has."""
    if b"odb name" not in data[:100_000].lower():
        return data
    reports = re.split(rb'(?im)^(?="?odb name)', data)[1:]
    found = [report for report in reports if re.search(rb"(?i)\bU-U1\b", report.partition(b"\n")[0])]
    if len(reports) < 2 or len(found) != 1:
        return data
    notes.append(f"Of the file's {len(reports)} reports, the one with U was read.")
    return found[0]
