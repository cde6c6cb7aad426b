# Every target but test-image needs only python3 with venv and pip, and sets up its environment first.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
INSTALLED := .venv/.installed
READY := .venv/.ready
FLOORS := .venv-floors
ENGINE ?= $(if $(shell command -v podman),podman,docker)
IMAGE ?= nowcast-test

.PHONY: demo test test-floors test-numba test-image lint docs setup benchmark replicate accuracy

demo: $(INSTALLED)
	$(BIN)/python -m nowcast fit configs/gdp.yaml --as-of 2016-06-29
	@echo
	$(BIN)/python -m nowcast news configs/gdp.yaml --from 2016-06-29 --to 2016-07-29

test: export OPENBLAS_NUM_THREADS = 1
test: $(READY)
	$(BIN)/python -m pytest -n auto --dist loadfile --no-loadscope-reorder

# The tests on the oldest versions that pyproject.toml allows, in an environment of their own.
test-floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	sed -n 's/.*"\([a-z][a-z0-9_-]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(FLOORS)/floors.txt --editable ".[test]"
	NUMBA_CACHE_DIR=$(abspath $(FLOORS))/numba $(FLOORS)/bin/python -m pytest -n auto --dist loadfile --no-loadscope-reorder

# Every simulated change to numba's private hooks. Run it after changing nowcast/statespace/compiling.py.
test-numba: $(READY)
	$(BIN)/python -m pytest -n auto -m '' tests/statespace/test_numba_changes.py

# Build the image and run the daily job in it. BASE_IMAGE, BUILD_FLAGS and RUN_FLAGS are optional.
test-image:
	$(ENGINE) build $(if $(BASE_IMAGE),--build-arg BASE_IMAGE=$(BASE_IMAGE)) $(BUILD_FLAGS) --tag $(IMAGE) .
	sh docker/check.sh "$(ENGINE)" $(IMAGE) $(RUN_FLAGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(READY)
	$(BIN)/mkdocs build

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
