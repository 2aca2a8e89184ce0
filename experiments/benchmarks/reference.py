"""The specimens whose fields another solver gave. The files are in the folder that ``--data`` names."""

from torchdmol import EdgeLoad, Load, Measurement, Specimen, read_field
from torchdmol.model.stiffness import orthotropic

LAMINA = orthotropic(42000, 11000, 4300, 0.29, angle_deg=30)
SECTION = [[22, 72], [58, 72]]


class NoDataError(Exception):
    """The comparison needs ``--data``."""


def path_of(options, name):
    """That of a reference file."""
    if options.data is None:
        raise NoDataError(f"it needs --data, a folder with {name}")
    return options.data.resolve() / name


def measurement(options, name):
    """The field in a reference file."""
    file = read_field(path_of(options, name))
    return Measurement(file.points, file.displacement)


def open_hole(force=5000, window=True):
    """The strip of ``LAMINA``, and its load."""
    specimen = Specimen(
        {"rectangle": [22, -23, 58, 127]},
        holes=[{"center": [40, 52], "radius": 5}],
        window={"rectangle": [20, 22, 60, 82]} if window else None,
        thickness=2,
    )
    return specimen, Load(force=force, section=SECTION)


def pulled(left, right, bottom, top, force):
    """Uniform tension on both ends of a strip."""
    ends = (bottom, -force), (top, force)
    return Load(edges=[EdgeLoad([[left, y], [right, y]], force=[0, pull]) for y, pull in ends])
