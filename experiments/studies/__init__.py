"""The studies of ``validate.py``. Each has ``run(options)``, which yields lines of Markdown."""
