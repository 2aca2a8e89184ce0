"""Parameter blocks. Every module here is imported, so a new file's ``@in_every_fit`` takes effect."""

from importlib import import_module
from pkgutil import iter_modules

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
