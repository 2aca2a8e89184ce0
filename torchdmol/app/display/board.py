"""TensorBoard: one run for each job, with its curves, figures and hyperparameters."""

import struct
import time
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from statistics import median

import google_crc32c
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.compat.tensorflow_stub import pywrap_tensorflow
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from torchdmol.app.config.schema import Config, flatten
from torchdmol.app.folder import Launch
from torchdmol.io.results import Result

# TensorBoard's own checksum is a loop in Python, which would take a fifth of a second over a job's figures.
pywrap_tensorflow.crc32c = google_crc32c.value

_HPARAMS = (
    "task",
    "seed",
    "noise.level",
    "noise.realizations",
    "material.sectors",
    "material.symmetry",
    "solver.backend",
    "adam.iterations",
    "adam.lr",
    "optimizer._target_",
    "penalty._target_",
    "refine.enabled",
)


class Board:
    """A job's TensorBoard run. Scalars wait for each checkpoint's ``flush``, so resuming repeats none."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "tensorboard"
        self._waiting: list[tuple[str, float, int, float]] = []

    @cached_property
    def _writer(self) -> SummaryWriter:
        """The event writer, opened on first use so that a job that fails at once leaves no empty run."""
        return SummaryWriter(str(self._folder))

    def log(self, stage: str, realization: int, step: int, values: dict[str, float]) -> None:
        """Queue scalars: realization 0 under ``adam/`` and ``refine/``, each other under its own name."""
        prefix = f"{stage}/" if realization == 0 else f"realization_{realization}/{stage}_"
        self._waiting += [(prefix + name, value, step, time.time()) for name, value in values.items()]

    def image(self, name: str, png: bytes) -> None:
        """Show a figure, from the content of its file."""
        width, height = struct.unpack(">II", png[16:24])
        image = Summary.Image(height=height, width=width, colorspace=4, encoded_image_string=png)
        summary = Summary(value=[Summary.Value(tag=f"figures/{name}", image=image)])
        self._writer._get_file_writer().add_summary(summary, 0)

    def conclude(self, config: Config, launch: Launch, result: Result) -> None:
        """Write the job's row of the HParams table.

        The table's columns are not declared: TensorBoard would take them from one run, and lose what another
        sweep in the same folder has varied. It then lists all scalars by name, so the final ones are repeated
        under a name that comes first.
        """
        flat = flatten(asdict(config))
        row = {"experiment": str(launch.experiment), **{key: flat[key] for key in _HPARAMS}, **launch.swept}
        metrics = {
            "l1_error": [run.l1_error for run in result.runs],
            "adam_l1_error": [run.adam_l1_error for run in result.runs],
            "error_floor": [result.error_floor],
            "misfit_rms": [run.misfit_rms for run in result.runs],
        }
        for summary in hparams(row, {})[1:]:
            self._writer._get_file_writer().add_summary(summary)
        for name, values in metrics.items():
            if known := [value for value in values if value is not None]:
                self._waiting += [
                    (f"{to}/{name}", median(known), 0, time.time()) for to in ("result", "HParams")
                ]
        self.flush()

    def flush(self) -> None:
        """Put the waiting scalars on disk."""
        for tag, value, step, moment in self._waiting:
            self._writer.add_scalar(tag, value, step, walltime=moment)
        self._waiting.clear()
        self._writer.flush()

    def close(self) -> None:
        """End the run. What has not been flushed is dropped, as is the work that it describes."""
        if "_writer" in vars(self):
            self._writer.close()
