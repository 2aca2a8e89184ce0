"""``python -m torchdmol`` is the ``torchdmol`` command."""

from torchdmol.app.cli import main

if __name__ == "__main__":
    main()
