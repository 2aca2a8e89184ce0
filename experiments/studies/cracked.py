"""Coupons whose crack starts from a cut, a hole or a free edge, with a laboratory's flaws."""

from experiments.coupons import CRACKED
from experiments.studies import coupons


def run(options):
    """The table of the study of coupons. A fit that raises ends the study."""
    return coupons.run(options, CRACKED, 30)
