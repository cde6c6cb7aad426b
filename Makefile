# Every target needs only python3 with venv and pip, and sets up .venv first.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
INSTALLED := .venv/.installed
READY := .venv/.ready

.PHONY: demo test lint setup benchmark replicate accuracy

demo: $(INSTALLED)
	$(BIN)/python -m nowcast fit configs/us_gdp.yaml --as-of 2016-06-29
	@echo
	$(BIN)/python -m nowcast news configs/us_gdp.yaml --from 2016-06-29 --to 2016-07-29

test: $(READY)
	$(BIN)/python -m pytest -n auto

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(READY)
	$(BIN)/python -m benchmarks.speed

replicate: $(READY)
	$(BIN)/python -m benchmarks.replicate

accuracy: $(READY)
	$(BIN)/python -m benchmarks.accuracy

setup: $(READY)

$(INSTALLED): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

$(READY): $(INSTALLED)
	$(PIP) --editable ".[dev]"
	touch $@
