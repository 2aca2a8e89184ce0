from typing import NamedTuple

import pytest

from tests.app.jobs import SMALL
from torchdmol.app.cli import main


class Reply(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder. A single run goes to ``run`` unless told."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HYDRA_FULL_ERROR", raising=False)

    def run(*arguments, into="run"):
        key = "hydra.sweep.dir" if "-m" in arguments else "hydra.run.dir"
        try:
            main([*arguments, *([f"{key}={into}"] if into else [])])
            status = 0
        except SystemExit as exit_:
            status = exit_.code
        return Reply(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def inverted(tmp_path_factory):
    """The folder of one whole inversion, with refinement and figures."""
    folder = tmp_path_factory.mktemp("inverted")
    main([*SMALL, "data.points=1500", "noise.level=0.0002", f"hydra.run.dir={folder}"])
    return folder
