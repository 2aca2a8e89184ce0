"""The parts of ``paper.py``. Each has ``run(folder)``, which draws figures there and yields Markdown."""
