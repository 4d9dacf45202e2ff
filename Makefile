# `make run [CAPTURE=file] [ARGS=...]` and `make test` set up what they need.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/installed
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal
AS_INSTALLED := build/packages
PACKAGES := support spec hdl reference constraints sim toolchain host

.PHONY: run test test-exhaustive check-reports check-rate lint typecheck tools reports bench figures clean

run: $(INSTALLED)
	@$(BIN)/flowsketch run $(if $(CAPTURE),"$(CAPTURE)") $(ARGS)

test: $(INSTALLED)
	$(PYTEST) -m "not exhaustive" $(ARGS)

test-exhaustive: $(INSTALLED)
	$(PYTEST) -m exhaustive $(ARGS)

check-reports: $(INSTALLED)
	@$(BIN)/python -m benchmarks.stale_reports

# A small `air` has the same loop as a large one. One placement of it gets some slack from 200 MHz.
check-rate: tools
	$(BIN)/flowsketch build air --set air.memory_kb=16 --seeds 1 --mhz 190 --out build/rate

check-%: $(INSTALLED)
	$(BIN)/pytest -n auto --timeout 0 tests/thorough/test_$*.py $(ARGS)

lint: $(INSTALLED) $(AS_INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=$(AS_INSTALLED) $(BIN)/lint-imports --no-cache

typecheck: $(INSTALLED) $(AS_INSTALLED)
	MYPYPATH=$(AS_INSTALLED) $(BIN)/mypy -p flowsketch -p benchmarks

# Static tools need the folders where they are installed: under a package called flowsketch.
$(AS_INSTALLED):
	@mkdir -p $@/flowsketch
	@$(foreach p,$(PACKAGES),ln -sfn ../../../$(p) $@/flowsketch/$(p);)

tools: $(INSTALLED)
	$(BIN)/flowsketch setup

reports: $(addprefix report-,$(basename $(notdir $(wildcard build/reports/*.json))))

report-%: tools
	$(BIN)/python -m benchmarks.reports $*

# Every figure in the manual that needs no capture. Most of the time goes on `reports`.
bench: reports $(addprefix benchmark-,air air_peers air_sizes air_bytes air_lanes air_rivals air_ratio gap af sf fea fea_sizes load grids network figures speed scale live wait tables)

# Each paper's main figure, for its core's page.
figures: benchmark-figures

benchmark-%: $(INSTALLED)
	$(BIN)/python -m benchmarks.$* $(ARGS)

clean:
	find build -mindepth 1 -maxdepth 1 ! -name README.md ! -name reports -exec rm -rf {} +

$(INSTALLED): pyproject.toml
	@echo "setting up $(VENV)" >&2
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]' >&2
	@touch $@
