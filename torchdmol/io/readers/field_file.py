"""What reading a displacement file returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from torchdmol.brief import Brief
from torchdmol.io.readers.table import Array

if TYPE_CHECKING:
    from torchdmol.model.measurement import Measurement


@dataclass(frozen=True, eq=False)
class FieldFile(Brief, shown=("points", "format", "unit", "y_direction")):
    """The valid points of a file, with y up and in one length unit, and how they were understood.

    Attributes:
        points: Undeformed positions, float64 of shape (N, 2), in the file's order.
        displacement: Displacements, float64 of shape (N, 2).
        format: The program that wrote the file, or else "generic" or its container, such as "npz".
        columns: The file's name for each of "x", "y", "u" and "v", and for "z" and "w" where they were read.
        unit: The unit of all lengths, such as "mm" or "px". None where the file does not say.
        y_direction: "up" or "down", in the file. For "down", y, v, z and w have been negated.
        points_read: The number of points in the file: N plus those dropped.
        dropped: The number of points left out, by reason.
        notes: Every assumption made, in plain words.
        sha256: The digest of the file's bytes.
        positions: "undeformed" or "loaded": what the file's x and y are. For "loaded", the displacement has
            been subtracted from them.
        z: The undeformed height of the surface, shape (N,), positive towards the cameras, so that x, y and z
            are right-handed. Zeros if the file has only w. None exactly where ``w`` is.
        w: The displacement along z, shape (N,). None unless the file is in lengths and has a measured w,
            which a constant column is not.
        std: The uncertainty that the file states for each point's displacement, shape (N,), finite and
            positive. It is not converted to ``unit``: only the ratios between points have a meaning. None
            where the file states none, or the same for all.
    """

    points: Array
    displacement: Array
    format: str
    columns: dict[str, str]
    unit: str | None
    y_direction: str
    points_read: int
    dropped: dict[str, int]
    notes: tuple[str, ...]
    sha256: str
    positions: str = "undeformed"
    z: Array | None = None
    w: Array | None = None
    std: Array | None = None

    def measurement(self) -> "Measurement":
        """The field as a fit takes it, with all that the file says of it."""
        from torchdmol.model.measurement import Measurement  # it loads torch, which reading does not need

        return Measurement(self.points, self.displacement, z=self.z, w=self.w, std=self.std, unit=self.unit)
