"""Today's names, arguments, keys and output fields include each release's."""

import inspect
import json
import pkgutil

import pytest
from omegaconf import OmegaConf

import torchdmol as td
from tests.release import objects, surface
from tests.release.frozen import for_each
from torchdmol.app.config import releases


def test_the_public_names(release):
    assert set(release.interface["package"]["__all__"]) <= set(td.__all__)
    for name, bases in release.interface["exceptions"].items():
        assert set(bases) <= {kind.__name__ for kind in getattr(td, name).__mro__}, name


def accepts(call, parameters):
    """Whether ``call`` takes every call that a function with these ``surface.parameters`` took."""
    signature, star = inspect.signature(call), [word[0] for word in [*parameters, "*"]].index("*")
    given = {word.rstrip("="): word for word in parameters if word[0] != "*"}
    positional = [word.rstrip("=") for word in parameters[:star]]
    try:
        signature.bind(**given)
        signature.bind(**{name: word for name, word in given.items() if word == name})
        placed = signature.bind_partial(*positional).arguments
    except TypeError:
        return False
    stars = {word for word in parameters if word[0] == "*" and word != "*"}
    return list(placed) == positional and stars <= set(surface.parameters(call))


@pytest.mark.parametrize(
    ("call", "same"),
    [
        (lambda a, b=0, new=0, *, c=0, newer=0: None, True),
        (lambda a, new=0, b=0, *, c=0: None, False),
        (lambda a, *, b=0, c=0: None, False),
        (lambda a, b, *, c=0: None, False),
        (lambda a, b=0, *, renamed=0: None, False),
        (lambda a, b=0, *, c=0, new: None, False),
    ],
)
def test_a_broken_signature_is_noticed(call, same):
    assert accepts(call, surface.parameters(lambda a, b=0, *, c=0: None)) == same


@pytest.mark.slow
def test_the_attributes_and_arguments(release, stored):
    made, interface = objects.of_release(release.version), release.interface
    found = {name: getattr(td, name) for name in td.__all__}
    found |= {path: pkgutil.resolve_name(path) for path in interface["package"].get("import_paths", ())}
    for name, attributes in interface["attributes"].items():
        found |= {f"{name}.{attribute}": getattr(made[name], attribute) for attribute in attributes}
    assert [name for name, words in interface["signatures"].items() if not accepts(found[name], words)] == []


def unlisted(release, choice):
    """The keys whose value for these overrides is not the release's, even after ``releases`` has its say."""
    then = release.interface["settings"] | release.interface["other_settings"][choice]
    config = OmegaConf.to_object(surface.composed(choice.split()))
    now = releases.settings_of(
        releases.with_values(config, releases.older_values(then, release.version, config))
    )
    then |= {key: releases.as_text(value) for key, value in releases.ADDED[release.version].items()}
    return sorted(key for key in then.keys() | now.keys() if then.get(key) != now.get(key))


@for_each("choice", lambda release: release.interface["other_settings"])
def test_each_new_key_and_changed_default_is_listed(release, choice):
    assert unlisted(release, choice) == [], (
        "List these in torchdmol/app/config/releases.py. No key may be removed."
    )


def test_an_unlisted_change_is_noticed(release, monkeypatch):
    earlier = release.interface["settings"] | {"seed": json.dumps(7)}
    del earlier["device"]
    monkeypatch.setitem(release.interface, "settings", earlier)
    assert unlisted(release, "experiment=crack") == ["device", "seed"]
    monkeypatch.setitem(releases.ADDED[release.version], "device", "cuda")
    monkeypatch.setitem(
        releases.CHANGED, release.version, [*releases.CHANGED[release.version], ("seed", 7, 0)]
    )
    assert unlisted(release, "experiment=crack") == []


@pytest.mark.slow
@for_each("task", lambda release: release.interface["tasks"])
def test_the_files_columns_and_result_fields(release, command, stored, task):
    assert command(*release.interface["tasks"][task], into="today").status == 0
    assert set(release.interface["outputs"][task]) - set(surface.outputs("today")) == set()
