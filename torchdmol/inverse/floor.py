"""The Cramér-Rao floor: the least error that an unbiased fit can expect under normal noise."""

from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.sectors.floor import domain_floor
from torchdmol.inverse.bodies.specimen.synthetic import specimen_floor
from torchdmol.inverse.settings import Unknowns, warn_of_unused
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials, for_domain
from torchdmol.model.specimen import Specimen
from torchdmol.threads import single_threaded


@single_threaded
def error_floor(
    domain: Domain | Specimen,
    truth: Material | Materials,
    load: Load,
    points: Tensor,
    noise_std: float,
    *,
    unknowns: Unknowns | None = None,
    free_angles: bool = True,
    measured: bool = False,
) -> float:
    """The mean of ``Material.l1_error`` at the Cramér-Rao bound, with the number of phases known.

    It is infinite where the data would leave the scale or some coefficient free.

    Args:
        load: The true load.
        noise_std: Per component, independent from point to point.
        free_angles: Whether the interface angles are unknown. Their errors then count too.
        measured: Whether the fit has to find the boundary displacement. On a specimen it always has.
    """
    if load.measured or not noise_std >= 0:
        raise InputError("The floor needs the true load, and a noise level that is not negative.")
    if isinstance(domain, Specimen):
        warn_of_unused("to a specimen", free_angles=None if free_angles else False)
        return specimen_floor(domain, Materials.of(truth, domain), load, points, noise_std, unknowns)
    return domain_floor(domain, for_domain(truth), load, points, noise_std, unknowns, free_angles, measured)
