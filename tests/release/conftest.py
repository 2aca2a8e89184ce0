import shutil

import pytest

from tests.app.conftest import command  # noqa: F401
from tests.release.frozen import RELEASES


@pytest.fixture(params=RELEASES, ids=str)
def release(request):
    """Each release in turn, unless the test names its own."""
    return request.param


@pytest.fixture
def stored(release, command, tmp_path):  # noqa: F811
    """The working directory holds a copy of all that the release saved."""
    shutil.copytree(release.folder / "saved", tmp_path, dirs_exist_ok=True)
