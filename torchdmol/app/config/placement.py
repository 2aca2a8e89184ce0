"""A named test, or a drawing that is to be placed, written out as ordinary keys in the data's coordinates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from torchdmol.app.config.coupons import about_coupon, coupon_configs
from torchdmol.app.config.drawing_units import in_data_units
from torchdmol.app.config.plugins import named_test
from torchdmol.app.config.schema import Config
from torchdmol.app.config.setup import switch
from torchdmol.app.config.source import Source
from torchdmol.app.config.specimen import SpecimenSetup
from torchdmol.errors import InputError
from torchdmol.model.drawing.strokes import spot
from torchdmol.standard import StandardTest, locate, place


def written_out(config: Config, source: Source) -> tuple[Config, list[str]]:
    """The config with its test built and its drawing placed, as plain keys; and the warnings of that.

    A ``test`` stays in it as a record, with its ``at`` and ``turn_deg``.
    """
    if config.coupons is not None:
        return _placed_coupons(config, source)
    config, notes = in_data_units(config, source.file)
    if not config.test and switch(config.specimen.place) is False:
        return config, notes
    config, warnings = (_placed_test if config.test else _placed_drawing)(config, source)
    return config, notes + warnings


def built_test(config: Config) -> StandardTest:
    """The job's test. With no force, nothing depends on its thickness, so that may be left out."""
    keys, thickness = config.test, config.specimen.thickness
    if not _lacks_thickness(config):
        test = named_test(keys | {"thickness": thickness} if keys.get("thickness", 0) is None else keys)
        if thickness not in (None, test.drawing.get("thickness")):
            raise InputError("The test's thickness and specimen.thickness differ. Give only test.thickness.")
        return test
    return replace(named_test(keys | {"thickness": 1.0}), handbook=None)


def _lacks_thickness(config: Config) -> bool:
    return config.test.get("thickness", 0) is None and config.specimen.thickness is None


def _placed_test(config: Config, source: Source) -> tuple[Config, list[str]]:
    test, series, force = built_test(config), source.series, config.load.force
    has_forces = series is not None and (series.table.has_forces or any(map(series.column, test.edges)))
    if _lacks_thickness(config) and (force or (has_forces and config.task != "inspect")):
        raise InputError("A force needs test.thickness, in the data's unit of length.")
    data = None if source.file is None else source.file.measurement()
    held = {key: config.test.get(key) for key in ("at", "turn_deg")}
    found = place(test, data, **held, strict=config.task != "inspect")
    one_force = series is None or (series.table.has_forces and not any(map(series.column, test.edges)))
    drawing: dict[str, Any] = {key: value or None for key, value in found.drawing.items()}
    if _lacks_thickness(config):
        del drawing["thickness"]
    drawing["regions"] = [*(drawing.get("regions") or ()), *(config.specimen.regions or ())] or None
    load = replace(
        config.load,
        sections=found.sections(one_force=one_force) or None,
        edges=found.edges(force) if force and (data is None or config.task == "forward") else None,
    )
    warnings = list(found.warnings)
    if (
        data is not None
        and one_force
        and (force or has_forces)
        and (unread := [cell for cell in test.edges if cell not in test.shares])
    ):
        warnings.append(
            f"The force is taken as '{min(test.shares)}', and '{unread[0]}' as unknown. To use both, give "
            "test.ratio, or a table of steps with those columns."
        )
    pose = {"at": list(found.at), "turn_deg": found.turn_deg}
    return replace(
        config, specimen=replace(config.specimen, **drawing), load=load, test=config.test | pose
    ), warnings


def _placed_drawing(config: Config, source: Source) -> tuple[Config, list[str]]:
    wish, setup = switch(config.specimen.place), SpecimenSetup(config)
    held = {} if wish is True else wish
    if not (isinstance(held, Mapping) and set(held) <= {"at", "turn_deg"}):
        raise InputError(
            f"specimen.place is true, false, or some of {{at:[x,y],turn_deg:angle}}; got {wish}."
        )
    assert source.file is not None
    _ = setup.true_load  # its faults are named before its keys are moved
    pose, warnings = locate(setup.body, source.file.measurement(), **held, strict=config.task != "inspect")
    specimen = replace(config.specimen, **pose.moved(vars(config.specimen)) | {"place": False})
    note = f"The drawing was turned by {pose.turn_deg:z.2f}°, and then shifted by {spot(pose.at)}."
    load = replace(config.load, **pose.moved(vars(config.load)))
    return replace(config, specimen=specimen, load=load), [note, *warnings]


def _placed_coupons(config: Config, source: Source) -> tuple[Config, list[str]]:
    entries, warnings = [], []
    for entry, (name, own) in zip(config.coupons, coupon_configs(config).items(), strict=True):
        with about_coupon(name):
            new, notes = written_out(own, source.coupons[name])
        changes = {}
        for group in ("specimen", "load") if new is not own else ():
            shared = vars(getattr(config, group))
            changes[group] = {
                key: value for key, value in vars(getattr(new, group)).items() if value != shared[key]
            }
        entries.append({**entry, **changes, **({"test": new.test} if new.test else {})})
        warnings += [f"Coupon {name}: {note}" for note in notes]
    return (config if entries == config.coupons else replace(config, coupons=entries)), warnings
