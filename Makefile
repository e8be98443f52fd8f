PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint accuracy bench

demo: .venv/.installed
	$(BIN)/robustcli run configs/eoq_approach1.yaml

# glibc then keeps the memory of large arrays, which saves a tenth of the time.
test: export MALLOC_MMAP_THRESHOLD_ = 33554432
test: export MALLOC_TRIM_THRESHOLD_ = 268435456
test: .venv/.installed-dev
	@$(BIN)/python -m compileall -q robustcli  # for the hundreds of processes that the tests start
	$(BIN)/python -m pytest -q -rfEs -n auto --maxprocesses 8 --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict robustcli

accuracy: .venv/.installed
	$(BIN)/python -m benchmarks.accuracy

bench: .venv/.installed-dev .venv-peers/.installed
	$(BIN)/python -m benchmarks $(ONLY)

.venv-peers/.installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("robustcli needs Python 3.11 or later; try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	@touch $@ .venv/.installed
