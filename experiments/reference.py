"""The specimens behind the reference files, which are in the folder that ``--data`` names.

Each drawing comes with its load. Lengths are in mm, and forces in N.
"""

import csv
from functools import partial

from torchdmol import EdgeLoad, Load, Specimen, Step, read_field
from torchdmol.model.stiffness import orthotropic

LAMINA = orthotropic(42000, 11000, 4300, 0.29, angle_deg=30)
MATCHID_LAMINA = orthotropic(13900, 5000, 2000, 0.1, angle_deg=105)
HOLE_CRACKS_K = [(940.47, -34.83), (861.26, 285.23)]
NODEMAP = "crackpy/File_F_10000.0_a_0.3_B_200.0_H_200.0.txt"


class NoDataError(Exception):
    """The work needs ``--data``."""


def path_of(options, name):
    """The path of a reference file."""
    if options.data is None:
        raise NoDataError(f"it needs --data, a folder with {name}")
    return options.data.resolve() / name


def measurement(options, name, **keys):
    """The field in a reference file."""
    return _field(path_of(options, name), **keys)


def steps_of(table):
    """The steps that a table of files and forces lists."""
    _, *rows = csv.reader(table.read_text().splitlines())
    return [Step(partial(_field, table.parent / name), float(force)) for name, force in rows]


def _field(path, **keys):
    return read_field(path, **keys).measurement()


def pulled(left, right, bottom, top, force):
    """Uniform tension on both ends of a strip."""
    ends = (bottom, -force), (top, force)
    return Load(edges=[EdgeLoad([[left, y], [right, y]], force=[0, pull]) for y, pull in ends])


def open_hole(x=40, y=52, force=5000, window=True, hole=True, radius=5):
    """The strip of ``LAMINA``, with its hole at (x, y)."""
    outline, seen = ({"rectangle": [x - a, y - b, x + a, y + b]} for a, b in ((18, 75), (20, 30)))
    holes = [{"center": [x, y], "radius": radius}] if hole else []
    specimen = Specimen(outline, holes=holes, window=seen if window else None, thickness=2)
    return specimen, Load(force=force, section=[[x - 18, y + 20], [x + 18, y + 20]])


def hole_cracks(window=True):
    """Two cracks from a hole, with E = 113,000 and ν = 0.34."""
    specimen = Specimen(
        {"rectangle": [-30, -90, 30, 90]},
        holes=[{"center": [0, 0], "radius": 5}],
        cracks=[[[4, 0], [13, 0]], [[-4, -1.4], [-11, -3.85]]],
        window={"rectangle": [-31, -24, 31, 24]} if window else None,
        thickness=1.5,
    )
    return specimen, Load(force=12000, section=[[-30, 15], [30, 15]])


def matchid():
    """FEMU-DIC's plate of ``MATCHID_LAMINA``."""
    specimen = Specimen(
        {"rectangle": [2.5, -27.25, 12.5, -10.25]},
        holes=[{"center": [7.5, -18.75], "radius": 1.65}],
        window={"rectangle": [2, -26.25, 13, -11.25]},
        thickness=1,
    )
    return specimen, Load(force=950, section=[[2, -14], [13, -14]])


def clausthal(inset=(0, 0), oversize=0):
    """The measured steel strip of Tröger, Hartmann, Anton and Wessels.

    Each end of the window is drawn in by its ``inset``, and ``oversize`` is added to the radius.
    """
    specimen = Specimen(
        {"rectangle": [-20, 0.25, 100, 20.3]},
        holes=[{"center": [39.76, 10.28], "radius": 4 + oversize}],
        window={"rectangle": [1 + inset[0], -1, 79 - inset[1], 22]},
        thickness=3.05,
    )
    return specimen, Load(force=6498.2, section=[[20, 0], [20, 21]])


def adapt(inset=(0, 0), oversize=0):
    """ADAPT's measured steel coupon with two notches. The arguments are as for ``clausthal``."""
    notches, window = (
        [{"center": [x, 0], "radius": 15 + oversize} for x in (-22.5, 22.5)],
        {"rectangle": [-11, inset[0] - 9, 11, 9 - inset[1]]},
    )
    specimen = Specimen({"rectangle": [-10, -50, 10, 50]}, holes=notches, window=window, thickness=1.5)
    return specimen, Load(section=[[-11, 0], [11, 0]])


def adapt_notched():
    """ADAPT's measured steel coupon with two sharper notches, which yield early."""
    notches = [{"center": [x, 0], "radius": 5} for x in (-12.5, 12.5)]
    window = {"rectangle": [-11, -4.5, 11, 4.5]}
    specimen = Specimen({"rectangle": [-10, -50, 10, 50]}, holes=notches, window=window, thickness=1.5)
    return specimen, Load(section=[[-11, 0], [11, 0]])


def compact_tension(tip=(25, 0)):
    """W = 50 and a = 25, with E = 71,000, ν = 0.33 and K_I = 816.4. The pins are out of view."""
    specimen = Specimen(
        {"rectangle": [-12.5, -30, 50, 30]},
        cracks=[[[-13, 0], list(tip)]],
        window={"rectangle": [9, -31, 51, 31]},
        thickness=5,
    )
    return specimen, Load(force=3000, section=[list(tip), [50, 0]])
