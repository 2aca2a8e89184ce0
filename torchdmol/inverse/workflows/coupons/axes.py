"""Known constants, given in the material's own axes, turned into the axes of one coupon."""

from collections.abc import Sequence
from dataclasses import replace

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.specimen.problem import known_by_region, region_of
from torchdmol.inverse.parameters.cutting_angle import USUAL_STD_DEG
from torchdmol.inverse.settings import Unknowns
from torchdmol.model.series import Coupon
from torchdmol.model.stiffness import NAMES, rotate


def region_names(coupons: Sequence[Coupon]) -> tuple[str, ...]:
    """The names of the regions of all coupons, each once."""
    if not (len(coupons) and all(isinstance(coupon, Coupon) for coupon in coupons)):
        raise InputError("Give a list of at least one Coupon.")
    return tuple(dict.fromkeys(name for coupon in coupons for name in coupon.specimen.names))


def angle_std(coupon: Coupon, is_synthetic: bool) -> float:
    """The deviation of a coupon's angle, in degrees."""
    return USUAL_STD_DEG * (not is_synthetic) if coupon.angle_std_deg is None else coupon.angle_std_deg


def own_unknowns(coupon: Coupon, unknowns: Unknowns | None, is_synthetic: bool = True) -> Unknowns:
    """The unknowns, with ``known`` kept for the coupon's own regions and turned into its axes.

    Some of the six coefficients say nothing in other axes, and are left to the joint fit. So is the
    direction of the fibres, where the coupon's angle is uncertain.
    """
    unknowns, entries = unknowns or Unknowns(), []
    names = list(dict.fromkeys(region_of(entry) for entry in unknowns.known if hasattr(entry, "get")))
    for name, known in zip(names, known_by_region(names, unknowns), strict=True):
        if known is None or name not in coupon.specimen.names:
            continue
        constants = dict(known.constants)
        if "angle_deg" in constants and angle_std(coupon, is_synthetic):
            constants = {key: value for key, value in constants.items() if key not in ("angle_deg", "nu23")}
        elif "angle_deg" in constants:
            constants["angle_deg"] += coupon.angle_deg
        elif coupon.angle_deg and set(constants) <= set(NAMES):
            if known.stiffness is None:
                continue
            constants = dict(zip(NAMES, rotate(known.stiffness, coupon.angle_deg).tolist(), strict=True))
        entries += [{"region": name, **constants}] if constants else []
    return replace(unknowns, known=entries)
