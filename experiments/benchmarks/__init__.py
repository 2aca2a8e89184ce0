"""One module for each comparison of ``experiments/benchmark.py``. Each has ``run()``, which yields rows."""
