"""Opening the data that a job names: one file, a series, or those of each coupon."""

import hashlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from torchdmol.app.config.coupons import about_coupon, coupon_configs
from torchdmol.app.config.reader import ReaderConfig
from torchdmol.app.config.schema import Config
from torchdmol.app.config.scope import check_series_scope
from torchdmol.app.config.series import Series
from torchdmol.errors import InputError
from torchdmol.io.readers import FieldFile, StepTable, read_field, read_steps
from torchdmol.io.readers.stages import with_reference
from torchdmol.io.readers.step_table import is_pattern, match_steps


@dataclass(frozen=True)
class Source:
    """A job's opened data; empty if synthetic. The ``file`` of a series is its representative step."""

    file: FieldFile | None = None
    series: Series | None = None
    coupons: dict[str, "Source"] = field(default_factory=dict)

    def digest(self) -> str | None:
        """The SHA-256 by which a resumed job recognises its data."""
        if self.series is not None:
            return self.series.table.digest()
        if self.file is not None:
            return self.file.sha256
        parts = list(filter(None, (source.digest() for source in self.coupons.values())))
        return hashlib.sha256(" ".join(parts).encode()).hexdigest() if parts else None


def open_source(config: Config, moved_to: Path | None) -> Source:
    """Open the data that a config names. ``moved_to`` is the job's folder, under ``hydra.job.chdir``."""
    if config.coupons is not None:
        return Source(coupons=dict(_coupons(config, moved_to)))
    data = config.data
    keys = {key: getattr(data, key) for key in asdict(ReaderConfig()) if key != "path"}
    path = None if data.path is None else _located("data.path", data.path, moved_to)
    table: StepTable | None
    if data.steps is not None:
        table = read_steps(
            _located("data.steps", data.steps, moved_to), decimal=data.decimal, columns=data.step_columns
        )
    else:
        table = match_steps(path) if path is not None and is_pattern(path) else None
    table = table and with_reference(table, keys)
    has_forces = bool(table and (table.has_forces or data.log or config.load.sections or config.test))
    check_series_scope(config, is_series=table is not None, has_forces=has_forces)
    if table is None:
        return Source(None if path is None else read_field(path, **keys))
    log = data.log and _located("data.log", data.log, moved_to)
    series = Series.open(table, keys, replace(data, log=log))
    series.against(config.output.against)
    return Source(series.file, series)


def _coupons(config: Config, moved_to: Path | None) -> Iterator[tuple[str, Source]]:
    for name, own in coupon_configs(config).items():
        with about_coupon(name):
            source = open_source(own, moved_to)
        yield name, source


def _located(key: str, path: str, moved_to: Path | None) -> str:
    """Resolve a data path, which under ``hydra.job.chdir`` may also be relative to the job's folder."""
    if moved_to is None or not (moved_to / path).is_file():
        return path
    if Path(path).is_file() and not Path(path).samefile(moved_to / path):
        raise InputError(
            f"With hydra.job.chdir=true, {key} could be {Path(path).absolute()} or {moved_to / path}. "
            "Give the whole path."
        )
    return str(moved_to / path)
