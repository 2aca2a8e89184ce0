"""What each program means by its columns. Names are keys, as ``names.parse_name`` makes them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from torchdmol.io.readers.table import Array

# A length in the unit of a calibration, which the file does not record.
CALIBRATED = "calibrated"
UNDEFORMED, LOADED = "undeformed", "loaded"


@dataclass(frozen=True)
class Flag:
    """A column that marks failed points: ``failed`` maps its values (N,) to a mask (N,)."""

    names: str
    failed: Callable[[Array], NDArray[np.bool_]]
    meaning: str


@dataclass(frozen=True)
class Uncertainty:
    """Columns that state the standard deviation of each point's displacement.

    Attributes:
        components: The names of one column, or those of u's and of v's, whose root mean square is taken.
        is_variance: Whether the columns hold the variance instead.
        may_be_stress: Whether a stress may have the same name.
    """

    components: tuple[str, ...]
    is_variance: bool = False
    may_be_stress: bool = False


@dataclass(frozen=True)
class Frame:
    """One set of coordinates and displacements. A file may hold several, say in pixels and in lengths.

    Attributes:
        x, y, u, v: The names that each column may have, separated by spaces. ``name[mm]`` needs that unit.
        unit: The unit where the file states none.
        y_direction: "up" or "down"; None where it depends on how the program was set up.
        image: The names of the pixel x and y of the same points, which settle the y direction.
        positions: What x and y are, "undeformed" or "loaded".
        positions_doubt: Why ``positions`` may be wrong. The points' grid then decides, where it can.
        flags: The failure flags that concern only these columns.
        z, w: The names of the height and of the displacement out of the plane, where they can be measured.
    """

    x: str
    y: str
    u: str
    v: str
    unit: str | None = None
    y_direction: str | None = "up"
    image: tuple[str, str] | None = None
    positions: str = UNDEFORMED
    positions_doubt: str | None = None
    flags: tuple[Flag, ...] = ()
    z: str = ""
    w: str = ""

    def names(self, role: str) -> list[str]:
        """Return the names for "x", "y", "u" or "v"."""
        return list(getattr(self, role).split())


@dataclass(frozen=True)
class Dialect:
    """The conventions of one program.

    Attributes:
        title: The program's name in messages.
        frames: Its sets of coordinates and displacements, in order of preference.
        flags: Its failure flags. Each applies where the file has its column.
        min_quality: The default floor on the correlation coefficient.
        masks_with_zero: Whether u = v = 0 stands for a masked point.
        simulated: Whether the field is computed, so that u = v = 0 is never a mask.
        anonymous: Whether the program is unknown.
        case_matters: Whether ``X`` and ``x`` are different columns.
        export_advice: How to get the columns that this program leaves out by default.
        uncertainties: Its columns of per-point uncertainty, in order of preference.
    """

    title: str
    frames: tuple[Frame, ...]
    flags: tuple[Flag, ...] = ()
    min_quality: float | None = None
    masks_with_zero: bool = False
    simulated: bool = False
    anonymous: bool = False
    case_matters: bool = False
    export_advice: str = ""
    uncertainties: tuple[Uncertainty, ...] = ()


def _coordinate(axis: str, index: int) -> str:
    words = ("coord", "coordinate", "coordinates", "pos", "position", "ref", "location")
    vectors = ("points", "coords", "coordinates", "xy", "nodes")
    return " ".join([axis, *(f"{axis}{w} {w}{axis}" for w in words), *(f"{v}:{index}" for v in vectors)])


def _displacement(letter: str, axis: str, index: int) -> str:
    words = ("disp", "displ", "displacement")
    vectors = ("displacement", "displacements", "disp", "u", "uv")
    names = [letter, f"u{axis}", f"d{axis}", *(f"{a}{w} {w}{a}" for w in words for a in (letter, axis))]
    return " ".join(names + [f"{v}:{index}" for v in vectors])


def _deformation(axis: str) -> str:
    """The names that users of Ansys Mechanical give to one direction of the result."""
    words = ("deformation", "directionaldeformation")
    return " ".join(f"{a}{w} {w}{a}" for w in words for a in (axis, f"{axis}axis"))


def _std(*quantities: str) -> str:
    """The names for the standard deviation of any of these quantities."""
    words = ("std", "stdev", "stddev", "sd", "standarddeviation", "uncertainty", "sigma")
    return " ".join(f"{q}{w} {w}{q}" for w in words for q in quantities)


_X = _coordinate("x", 0)
_Y = _coordinate("y", 1)
_Z = _coordinate("z", 2)
_U = _displacement("u", "x", 0)
_V = _displacement("v", "y", 1)
_W = _displacement("w", "z", 2)
_MATCHID_UV = (
    "disphorizontaldisplacementu horizontaldisplacementu u",
    "dispverticaldisplacementv verticaldisplacementv v",
)
_MATCHID_IMAGE = ("coordinatesimagex coorimagex imagex xpic", "coordinatesimagey coorimagey imagey ypic")
_PIXELS = Frame("x", "y", "u", "v", "px", "down")

QUALITY_KEYS = "zncc r1r2zncc r1t1zncc r1t2zncc costzncc stereocostzncc quality"
Z_KEYS = f"{_Z} coorz zundf zundef modelcoordinatesz stereoz coordcoor3"

_SIGMA = Flag("sigma", lambda values: ~(values >= 0), "is negative")
_VALID = Flag("converged valid isvalid", lambda values: ~(values > 0), "is false")
_ZNCC = Flag("zncc r1r2zncc r1t1zncc r1t2zncc", lambda values: ~(values >= 0), "is negative")

_SIGMA_STD = Uncertainty(("sigma",))
_NAMED_STD = (
    Uncertainty((_std(*_U.split()), _std(*_V.split()))),
    Uncertainty((f"{_std('disp', 'displacement')} std uncertainty",)),
)

DIALECTS = {
    "generic": Dialect(
        "A generic table",
        (Frame(_X, _Y, _U, _V, z=_Z, w=_W),),
        # Here sigma may as well be a stress, so only the exact flag counts.
        (_VALID, _ZNCC, Flag("sigma", lambda values: values == -1, "is -1")),
        anonymous=True,
        uncertainties=(*_NAMED_STD, replace(_SIGMA_STD, may_be_stress=True)),
    ),
    "vic2d": Dialect(
        "VIC-2D",
        (Frame("xc", "yc", "uc", "vc", CALIBRATED, "up", ("x", "y")), _PIXELS),
        (_SIGMA,),
        uncertainties=(_SIGMA_STD,),
    ),
    "vic3d": Dialect(
        "VIC-3D",
        (Frame("X", "Y", "U", "V", CALIBRATED, "up", ("x", "y"), z="Z", w="W"), _PIXELS),
        (_SIGMA,),
        case_matters=True,
        uncertainties=(Uncertainty(("sigmax", "sigmay")), _SIGMA_STD),
    ),
    "matchid": Dialect(
        "MatchID",
        (
            Frame(
                "coorx coordinatesx x",
                "coory coordinatesy y",
                *_MATCHID_UV,
                None,
                "down",
                _MATCHID_IMAGE,
                z="coorz coordinatesz z",
                w="dispoutofplane:w outofplane:w w",
            ),
            Frame(*_MATCHID_IMAGE, *_MATCHID_UV, None, "down"),
        ),
        uncertainties=_NAMED_STD,
    ),
    "aramis": Dialect(
        "ARAMIS",
        (
            Frame(
                "x",
                "y",
                "displacementx",
                "displacementy",
                CALIBRATED,
                positions=LOADED,
                z="z",
                w="displacementz",
            ),
        ),
    ),
    "crackpy": Dialect(
        "CrackPy", (Frame("xundf xundef", "yundf yundef", "ux u", "uy v", "mm", z="zundf zundef", w="uz w"),)
    ),
    "davis": Dialect(
        "DaVis",
        (Frame(_X, _Y, f"{_U} vx", f"{_V} vy", None, None, z=_Z, w=f"{_W} vz"),),
        (_VALID,),
        masks_with_zero=True,
        uncertainties=(
            Uncertainty(("uncertaintyvx", "uncertaintyvy")),
            *_NAMED_STD,
            Uncertainty(("uncertaintyv",)),
        ),
    ),
    "dice": Dialect(
        "DICe",
        (
            Frame(
                "modelcoordinatesx",
                "modelcoordinatesy",
                "modeldisplacementx",
                "modeldisplacementy",
                CALIBRATED,
                None,
                ("coordinatex", "coordinatey"),
                z="modelcoordinatesz",
                w="modeldisplacementz",
            ),
            Frame("coordinatex", "coordinatey", "displacementx", "displacementy", "px", "down"),
        ),
        (_SIGMA,),
        uncertainties=(_SIGMA_STD,),
    ),
    "opencorr": Dialect(
        "OpenCorr",
        (Frame("refx", "refy", "u", "v", CALIBRATED, None, ("x", "y"), z="refz", w="w"), _PIXELS),
        (_ZNCC,),
        min_quality=0.9,
    ),
    "pyvale": Dialect(
        "pyvale",
        (
            Frame(
                "stereox",
                "stereoy",
                "stereodispu[mm]",
                "stereodispv[mm]",
                "mm",
                "down",
                ("subsetx", "subsety"),
                positions=LOADED,
                positions_doubt="that was checked only against the source of pyvale 2026.10",
                flags=(replace(_VALID, names="stereoconverged"),),
                z="stereoz",
                w="stereodispw[mm]",
            ),
            Frame("subsetx", "subsety", "displacementu dispu", "displacementv dispv", "px", "down"),
        ),
        (_VALID,),
    ),
    "mudic": Dialect("muDIC", (Frame("x", "y", "ux", "uy", "px", "down", positions=LOADED),)),
    "spam": Dialect(
        "spam",
        (Frame("xpos", "ypos", "xdisp", "ydisp", "px", "down"),),
        (Flag("returnstatus subpixreturnstat", lambda values: values != 2, "is not 2 (converged)"),),
    ),
    "ncorr": Dialect("Ncorr", (_PIXELS,), masks_with_zero=True),
    "pyaldic": Dialect("pyALDIC", (_PIXELS,)),
    "istra": Dialect(
        "Istra",
        (
            Frame(
                "coordinatex",
                "coordinatey",
                "displacementx",
                "displacementy",
                CALIBRATED,
                positions=LOADED,
                positions_doubt="that was not checked on a real Istra file",
                z="coordinatez",
                w="displacementz",
            ),
        ),
        (replace(_VALID, names="mask coordinatesmask displacementsmask"),),
        uncertainties=(Uncertainty(("displacementxvar", "displacementyvar"), is_variance=True), *_NAMED_STD),
    ),
    "comsol": Dialect(
        "COMSOL",
        (
            Frame(
                "x",
                "y",
                "u solidu comp1u",
                "v solidv comp1v",
                positions_doubt="COMSOL's lower-case x and y are loaded in a geometrically nonlinear study",
            ),
        ),
        simulated=True,
    ),
    "abaqus": Dialect(
        "Abaqus",
        tuple(
            Frame(
                x, y, "uu1 u1", "uu2 u2", positions_doubt="Abaqus may report loaded ones where NLGEOM is on"
            )
            for x, y in (("x", "y"), ("coordcoor1 coor1", "coordcoor2 coor2"))
        ),
        export_advice="Report COORD and U at the nodes, or choose the CSV format, which has X and Y.",
        simulated=True,
    ),
    "ansys": Dialect(
        "Ansys",
        (Frame(_X, _Y, f"{_U} {_deformation('x')}", f"{_V} {_deformation('y')}"),),
        export_advice="One file must hold the node locations and both directions of deformation, named UX "
        "and UY. From APDL, write NLIST and PRNSOL,U to the same file.",
        simulated=True,
    ),
}

X_KEYS = {
    name.lower() for dialect in DIALECTS.values() for frame in dialect.frames for name in frame.names("x")
}
Y_KEYS = {
    name.lower() for dialect in DIALECTS.values() for frame in dialect.frames for name in frame.names("y")
}
