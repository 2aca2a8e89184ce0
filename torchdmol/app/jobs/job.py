"""One job as Hydra launches it: claim the folder, do the task, and record how it ended."""

import gc
import sys
import traceback
from collections.abc import Iterator
from contextlib import chdir, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import cast

from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from torchdmol.app.config.checks import check_config
from torchdmol.app.config.drawings import tidied
from torchdmol.app.config.failures import cause_of, explain, stop, stopped_by
from torchdmol.app.config.schema import Config
from torchdmol.app.config.stray_keys import check_keys
from torchdmol.app.folder import Launch, RunFolder
from torchdmol.app.jobs.signals import Stopped, stoppable
from torchdmol.app.sweeps.plan import is_parallel, swept_values, task_overrides, thread_share, typed_keys
from torchdmol.errors import InputError


def run_job(composed: DictConfig) -> None:
    """Run one job. Paths are read from where the command was typed, even under ``hydra.job.chdir``."""
    hydra = HydraConfig.get()
    moved_to = Path.cwd() if hydra.job.chdir else None
    with (
        chdir(hydra.runtime.cwd),
        closing(RunFolder(Path(hydra.runtime.output_dir), _launch(hydra))) as folder,
    ):
        _run(composed, folder, moved_to)


def _launch(hydra: HydraConf) -> Launch:
    overrides = task_overrides(hydra)
    single = Launch(hydra.runtime.choices.get("experiment"), overrides, typed_keys(overrides))
    if hydra.mode != RunMode.MULTIRUN:
        return single
    sweep = Path(hydra.sweep.dir)
    return replace(
        single,
        sweep=sweep,
        number=hydra.job.num,
        swept=swept_values(sweep, overrides),
        threads=thread_share(hydra),
        quiet=is_parallel(hydra),
    )


def _run(composed: DictConfig, folder: RunFolder, moved_to: Path | None) -> None:
    in_sweep = folder.launch.sweep is not None
    try:
        with stoppable():
            skipped = _perform(composed, folder, moved_to)
    except KeyboardInterrupt:
        if not in_sweep:
            print(f"\nTo go on, add: resume=true hydra.run.dir={folder.shown}", file=sys.stderr)
        raise
    except Stopped as order:
        _fail(folder, stopped_by(str(order)))
    except Exception as error:
        if explain(error) is None:
            traceback.print_exc()
        _fail(folder, cause_of(error))
    else:
        from torchdmol.app.display.overview import present

        failures = present(folder, skipped=skipped)
        if failures and not in_sweep:
            stop(f"{failures} realization(s) failed; the others are in {folder.shown}.")


def _fail(folder: RunFolder, cause: str) -> None:
    """Record a failure and stop. A sweep goes on, so that its other jobs and its summary are not lost."""
    recorded, number = folder.record_failure(cause), folder.launch.number
    if folder.launch.sweep is None:
        stop(cause)
    if not recorded:  # the folder holds other work, so only Hydra can carry this to the exit status
        raise InputError(f"Job {number}: {cause}")
    print(f"Job {number} failed: {cause}", file=sys.stderr)


def _perform(composed: DictConfig, folder: RunFolder, moved_to: Path | None) -> bool:
    """Check the config, then import and run the task. Returns whether the job had already finished."""
    folder.launch = replace(folder.launch, warnings=check_keys(composed, HydraConfig.get()))
    config = folder.as_begun(tidied(cast(Config, OmegaConf.to_object(composed))))
    check_config(config)

    with _loading():
        from torchdmol.app.config.source import open_source

    source = open_source(config, moved_to)
    if folder.claim(config, source.digest()):
        return True

    with _loading():
        from torchdmol.app.jobs.tasks import perform

    perform(config, source, folder)
    folder.record_success()
    return False


@contextmanager
def _loading() -> Iterator[None]:
    """Keep what the block imports from the garbage collector: a million objects, which live to the end."""
    count = len(sys.modules)
    gc.disable()
    try:
        yield
        if len(sys.modules) > count:
            gc.freeze()
    finally:
        gc.enable()
