"""What ``record.py`` wrote with each release's own code."""

import json
from pathlib import Path

import pytest


class Release:
    """The folder of one release.

    Attributes:
        allowance: How far a resumed fit may end from the release's answer, in its standard deviations.
    """

    def __init__(self, version, allowance):
        self.version, self.allowance, self.folder = version, allowance, Path(__file__).parent / version
        self.interface = json.loads((self.folder / "interface.json").read_text(encoding="utf-8"))
        self.saved = json.loads((self.folder / "saved.json").read_text(encoding="utf-8"))

    def __str__(self):
        return self.version


RELEASES = [Release("0.1.0", allowance=0.01), Release("0.2.0", allowance=0.5)]


def for_each(argument, values, slow=()):
    """Run a test for each ``release``, with each of ``values(release)`` as its ``argument``."""
    cases = [
        pytest.param(release, value, id=f"{release}-{value}", marks=[pytest.mark.slow] * (value in slow))
        for release in RELEASES
        for value in values(release)
    ]
    return pytest.mark.parametrize(("release", argument), cases)
