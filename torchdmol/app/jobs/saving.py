"""A job's checkpoint, and when it is due."""

import time
from collections.abc import Mapping
from typing import Any

from torchdmol.app.config import releases
from torchdmol.app.config.setup import Setup
from torchdmol.app.display.board import Board
from torchdmol.app.folder import CHECKPOINT, RunFolder
from torchdmol.io.checkpoint import load_checkpoint, save_checkpoint


class Saver:
    """Saves and loads a job's checkpoint. The TensorBoard curves go to disk with the state they describe."""

    def __init__(self, setup: Setup, folder: RunFolder, board: Board) -> None:
        self._setup, self._stamp, self._board = setup, folder.stamp, board
        self._path, self._saved_at = folder.path / CHECKPOINT, time.monotonic()

    @property
    def due(self) -> bool:
        """Whether ``output.checkpoint_seconds`` have passed."""
        return time.monotonic() - self._saved_at >= self._setup.config.output.checkpoint_seconds

    def load(self) -> dict[str, Any]:
        """The state of the last checkpoint; empty if there is none."""
        if not self._path.exists():
            return {}
        return load_checkpoint(self._path, self._stamp, self._setup.device, older=releases.ADDED)

    def save(self, state: Mapping[str, Any]) -> None:
        """Flush the curves, and write a checkpoint of plain values and tensors."""
        self._board.flush()
        save_checkpoint(self._path, self._stamp, state)
        self._saved_at = time.monotonic()

    def discard(self) -> None:
        """Delete the checkpoint after an input error, since it would only block the corrected command."""
        self._path.unlink(missing_ok=True)
