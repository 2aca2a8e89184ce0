"""Short messages, with a remedy, for the failures that are the user's to mend."""

import re
import shlex
import sys
from collections.abc import Iterable
from dataclasses import asdict
from difflib import get_close_matches
from typing import NoReturn

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import CompactHydraException, HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from torchdmol.app.config.schema import Config, flatten
from torchdmol.errors import TorchDmolError

_QUOTING = (
    "Write key=value with no spaces. Quote a list for the shell, and a formula once more for Hydra:\n"
    "  'domain.center=[31.4,22.7]'   'domain.radius=\"sqrt(2+cos(3*phi))\"'"
)
_BARE = re.compile(r"[\w /.+*-]+", re.ASCII)
_LAUNCHERS = {"joblib": "joblib", "submitit": "submitit", "slurm": "submitit"}
# torch reports a lack of memory as a RuntimeError, in words that depend on the system and the device.
_NO_MEMORY = re.compile(r"can't allocate memory|not enough memory|out of memory|bad_alloc", re.IGNORECASE)
# What submitit and joblib raise in the launching process when a job's own process has died.
_LOST_JOB = ("UncompletedJobError", "TerminatedWorkerError")
_OUT_OF_MEMORY, _UNEXPECTED = "Out of memory.", "Unexpected "


def explain(error: BaseException) -> str | None:
    """The message for a user. ``None`` means a fault of the program, whose traceback should be seen."""
    if isinstance(error, TorchDmolError):
        return str(error)
    if isinstance(error, OverrideParseException):
        return f"Cannot read the argument '{error.override}'. {_quoted(error.override) or _QUOTING}"
    if isinstance(error, MissingConfigException):
        return _missing_config(error)
    if isinstance(error, CompactHydraException | OmegaConfBaseException):
        return _bad_config(error)
    if isinstance(error, YAMLError):
        return f"A config file is not valid YAML: {error}"
    if lacks_memory(error):
        return (
            f"{_OUT_OF_MEMORY} Go on with resume=true and more memory, or a lower noise.batch_size or "
            "solver.memory_mb. Or else start again with fewer points."
        )
    if type(error).__name__ in _LOST_JOB:
        return stopped_by("its process ended early, as at a limit of time or memory")
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'A file'}: {error.strerror}. Check that path, and the free space."
    return None


def cause_of(error: BaseException) -> str:
    """One message for any failure, to record in a job's files."""
    return explain(error) or f"{_UNEXPECTED}{type(error).__name__}: {error}"


def stopped_by(cause: str) -> str:
    """The message for a job that was ended from outside."""
    return f"A job was stopped ({cause.rstrip('.')}). Go on with resume=true."


def lacks_memory(error: BaseException) -> bool:
    """Whether the failure is for want of memory, on any device."""
    return isinstance(error, MemoryError) or bool(_NO_MEMORY.search(str(error)))


def worth_retrying(cause: str | None) -> bool:
    """Whether a realization's recorded failure is one that its input does not explain, so may not recur."""
    return cause is not None and cause.startswith((_OUT_OF_MEMORY, _UNEXPECTED))


def no_such_key(key: str) -> str:
    """The message for a dotted key that the schema lacks."""
    group, _, name = key.partition(".")
    if group == "test":
        return f"There is no key {key}. Name a test, as in test=tension; --cfg job then lists its sizes."
    if name and isinstance(getattr(Config(), group, None), dict):
        known = [f"{group}.{each}" for each in getattr(Config(), group)]
        return f"There is no key {key}.{nearest(key, known)} For a keyword of the _target_, write +{key}."
    return (
        f"There is no key {key}.{nearest(key, flatten(asdict(Config())))} 'torchdmol --help' lists the keys."
    )


def nearest(key: str, known: Iterable[str]) -> str:
    """A sentence, after a blank, that names the ``known`` keys most like ``key``; or nothing."""
    close = get_close_matches(key, set(known), n=3, cutoff=0.7) or get_close_matches(key, set(known), n=1)
    return f" Did you mean {' or '.join(close)}?" if close else ""


def stop(message: str) -> NoReturn:
    """End the command from inside Hydra, which would dress up or swallow any other exception."""
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(1)


def _quoted(argument: str) -> str:
    """The advice that gives the argument with quotes round the text that Hydra cannot parse; or nothing."""
    key, _, value = argument.partition("=")
    words = r"(?<=[\[{:,])[^\[\]{}:,]+" if value.startswith(("[", "{")) else r"(?:[^,(]|\([^)]*\)?)+"
    if '"' in value or "'" in value:
        return ""
    mended = re.sub(words, lambda word: word[0] if _BARE.fullmatch(word[0]) else f'"{word[0]}"', value)
    try:
        OverridesParser.create().parse_override(f"{key}={mended}")
    except HydraException:
        return ""
    return f"Write it as:\n  {shlex.quote(f'{key}={mended}')}"


def _missing_config(error: MissingConfigException) -> str:
    name = error.missing_cfg_file or ""
    for word, extra in _LAUNCHERS.items():
        if name.startswith(f"hydra/launcher/{word}"):
            return f"That launcher is not installed. Add it with: pip install 'hydra-{extra}-launcher<1.3'"
    choices = f" Choose from: {', '.join(error.options)}." if error.options else ""
    return f"There is no config '{name}'.{choices} Your own goes in DIR/{name}.yaml, with --config-dir DIR."


def _bad_config(error: BaseException) -> str:
    text = f"{error}\n{error.__cause__ or ''}"
    unknown = re.match(r"Could not override '([^']+)'\.", text) or re.search(
        r"Key '.*' (?:is )?not in .*\n\s*full_key: (\S+)", text
    )
    if unknown and unknown[1] == "experiment":
        return "An experiment file must begin with the line: # @package _global_"
    if unknown:
        return no_such_key(unknown[1])
    text = re.sub(r"\n\s*(reference|object)_type=.*", "", text).strip()
    text = re.sub(r"\n\s*full_key: (\S*)", r" (key \1)", text).replace("Error merging override", "Cannot use")
    return re.sub(r"\w+ raised while composing config:\n", "", text)
