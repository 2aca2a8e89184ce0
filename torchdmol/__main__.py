"""The ``torchdmol`` command, which is also ``python -m torchdmol``."""

import atexit
import os
import sys


def command() -> None:
    """Run the command as a whole process. On success, it spends no time on unloading torch."""
    atexit.register(_leave)  # before any library's handler, so that it runs after them all
    try:
        from torchdmol.app.cli import main

        main()
    except BaseException:
        atexit.unregister(_leave)
        raise


def _leave() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    os._exit(0)


if __name__ == "__main__":
    command()
