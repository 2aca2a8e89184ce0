# `make run ARGS='experiment=crack'` and `make test` each set up .venv first.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
PIP_INSTALL := pip install --disable-pip-version-check
# On Linux the package index's torch brings gigabytes of CUDA. `make run TORCH=cpu` takes PyTorch's CPU build.
TORCH :=
TORCH_INDEX = https://download.pytorch.org/whl/$(TORCH)
LOWEST_VENV ?= .venv-lowest
LOWEST_TESTS ?= tests/model tests/io tests/forward/test_api.py tests/forward/test_derivatives.py \
	tests/app/test_tasks.py tests/app/test_outputs.py tests/app/test_sweeps.py tests/app/test_folders.py \
	tests/inverse/test_sensors.py tests/release/test_saved.py

.PHONY: run test test-slow lint docs wheel install lowest

run: $(READY)
	$(BIN)/torchdmol $(ARGS)

test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m 'not slow' $(ARGS)

test-slow: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m slow $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Every page is read afresh, and any warning fails the build, so a broken link or anchor does.
docs: $(READY)
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning docs site

wheel: $(READY)
	rm -rf build dist
	$(BIN)/python -m build --wheel

install: $(READY)

# Test with every dependency at the lower bound that pyproject.toml declares, in an environment of its own.
lowest:
	@$(PYTHON) -c 'import sys; sys.version_info[:2] == (3, 11) or sys.exit("The lower bounds go with Python 3.11. Name it, as in: make lowest PYTHON=python3.11")'
	test -x $(LOWEST_VENV)/bin/pip || $(PYTHON) -m venv $(LOWEST_VENV)
	$(PYTHON) .ci/lowest.py > $(LOWEST_VENV)/constraints.txt
	$(if $(TORCH),$(LOWEST_VENV)/bin/$(PIP_INSTALL) --constraint $(LOWEST_VENV)/constraints.txt --no-deps --index-url $(TORCH_INDEX) torch)
	$(LOWEST_VENV)/bin/$(PIP_INSTALL) --constraint $(LOWEST_VENV)/constraints.txt --editable '.[joblib,submitit]' hypothesis pytest scikit-fem
	OMP_NUM_THREADS=1 $(LOWEST_VENV)/bin/pytest $(LOWEST_TESTS) $(ARGS)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 14) or sys.exit("torchdmol needs Python 3.11 to 3.13. Name one, as in: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(if $(TORCH),$(BIN)/$(PIP_INSTALL) --constraint constraints.txt --no-deps --index-url $(TORCH_INDEX) torch)
	$(BIN)/$(PIP_INSTALL) --constraint constraints.txt --editable '.[dev]'
	touch $@
