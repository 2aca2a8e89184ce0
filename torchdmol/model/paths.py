"""The paths that a user types. Nothing here loads torch."""

import os


def at_home(path: str | os.PathLike[str]) -> str:
    """The path with a leading ``~`` expanded to the home folder."""
    return os.path.expanduser(path)  # noqa: PTH111 (Path's own raises on "~typo")
