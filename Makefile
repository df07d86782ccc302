PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint mutants prove tables figures size
demo: $(VENV)/.firmware
	$(BIN)/fadekey air --board microbit-v1 --seconds 4 --seed 1 --steps

test: $(VENV)/.test $(BIN)/micropython $(VENV)/micropython-source
	$(BIN)/python -m pytest -n 2 --dist worksteal $(MARKERS) $(TESTS)

# Also the longest cases, which would take CI too near its 15 minutes.
test-all: MARKERS = -m 'not slow'
test-all: test

lint: $(VENV)/.test $(VENV)/.lint
	PATH="$(abspath $(BIN)):$$PATH" bash .ci/lint

# About 6 minutes on two cores. MUTANTS=chain picks some by name.
mutants: $(VENV)/.test $(BIN)/micropython
	$(BIN)/python tests/secrecy/mutants.py $(MUTANTS)

# About 10 minutes on two cores, nearly all of it Frama-C's. `make test` runs the other checks too.
prove: $(VENV)/.test $(BIN)/micropython $(VENV)/micropython-source
	bash .ci/install build-essential frama-c-base qemu-user valgrind
	FADEKEY_REQUIRE_TOOLS=1 $(BIN)/python -m pytest -n 2 --dist worksteal -m 'slow or proof' $(TESTS)

# About 20 minutes on two cores. The recipes are in tables/__init__.py.
tables: $(VENV)/.firmware
	$(BIN)/python -c 'from fadekey.tables import RECIPES; [print(r, f"-o tables/{n}.fkt") for n, r in RECIPES.items()]' \
		| xargs -L 1 $(BIN)/fadekey construct

# Points that the CSV files already hold are kept; delete the files to measure everything again.
figures: $(VENV)/.firmware
	$(BIN)/fadekey sweep --preset figure1 -o docs/figure1.csv
	$(BIN)/fadekey sweep --preset figure2 -o docs/figure2.csv

size: $(VENV)/.firmware
	$(BIN)/fadekey bench nrf51 --keys 50

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# conda-forge's interpreter, which fadekey fetches into its cache unless there is one on PATH.
$(BIN)/micropython: | $(VENV)/.test
	found=$$($(BIN)/python -c 'from fadekey.host.boards.interpreter import *; print(micropython_command())') \
		&& ln -sf "$$found" $@

# Where this fails, as off Debian, the native module's tests skip unless MPY_DIR names a copy of the source.
$(VENV)/micropython-source: | $(BIN)/python
	-bash .ci/micropython-source $@

# One stamp for each extra.
$(VENV)/.firmware $(VENV)/.test $(VENV)/.lint: $(VENV)/.%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable '.[$*]'
	touch $@
