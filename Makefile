# `make demo` and `make test` set up all that they need, inside this folder.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
# uv installs the tools ten times as fast as pip. It knows nothing of pip's mirrors, so pip follows.
UV := $(BIN)/uv pip install --quiet --python $(BIN)/python
PYTEST := $(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder
BOARD := .cache/board/micropython
STUBS := esp32 rp2-rpi-pico-w
STUBS_VERSION := 1.29.0.post1
# Packages are installed uncompiled, which is quicker only if what is used is then cached.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-quick lint test-board test-firmware test-system soak bench servers pins dashboards preview interface

demo: $(VENV)/.product
	$(BIN)/fluxgauge demo $(ARGS)

test:
	$(MAKE) --no-print-directory -j2 $(VENV)/.tools servers
	$(MAKE) --no-print-directory -j2 lint test-quick

test-quick: $(VENV)/.tools servers
	$(PYTEST)

# The firmware on a 32-bit, single-precision interpreter, as a board has.
test-board: $(VENV)/.tools servers $(BOARD)
	FLUXGAUGE_MICROPYTHON=$(abspath $(BOARD)) $(BIN)/pytest -n 3 tests/board \
		tests/firmware/test_parts.py tests/protocol/test_specification.py -k "not schema and not five_years"

$(BOARD): tools/build_board.py | $(VENV)/.tools
	$(BIN)/python tools/build_board.py $@

test-firmware: $(VENV)/.tools servers
	$(PYTEST) tests/protocol tests/firmware

test-system: $(VENV)/.tools servers
	$(PYTEST) tests/system

soak: $(VENV)/.tools servers $(if $(ARGS),,test-board)
	$(BIN)/pytest -n 2 -rP --timeout 1800 -m slow $(ARGS)

# As an installed package is, the code is compiled first.
bench: $(VENV)/.tools servers
	-$(BIN)/python -m compileall -qq -j0 $(VENV) host protocol
	PYTHONPATH=tests $(BIN)/python -m benchmarks $(ARGS)

lint: $(VENV)/.tools $(STUBS:%=.cache/stubs/%)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/lint-imports --cache-dir .cache/imports
	$(BIN)/mypy
	for board in $(STUBS); do \
		MYPYPATH=.cache/stubs/$$board $(BIN)/mypy --config-file tools/firmware-mypy.ini \
			--custom-typeshed-dir .cache/stubs/$$board --cache-dir .cache/mypy-$$board || exit 1; \
	done

servers:
	$(PYTHON) tools/get_servers.py .cache/servers

# Run after a change to the dependencies in pyproject.toml. It needs uv.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-header \
		--no-annotate pyproject.toml --output-file requirements.txt

dashboards: $(VENV)/.tools
	PYTHONPATH=dashboards $(BIN)/python -m grafana_code

# Draws the dashboards with Grafana's own components, and no Grafana server. It needs npm.
preview: $(VENV)/.tools servers
	PYTHONPATH=tests $(BIN)/python -m preview .cache/preview

# Run after adding a public name, a parameter or an option.
interface: $(VENV)/.tools
	$(BIN)/python -P tests/support/interface.py > tests/interface/current.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name it with PYTHON=python3.11.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml requirements.txt | $(BIN)/pip
	@echo "Installing into $(VENV). This takes a minute or two, once."
	$(PIP) install --no-compile --constraint requirements.txt --editable .
	touch $@

$(VENV)/.tools: pyproject.toml requirements.txt | $(BIN)/pip
	$(PIP) install --constraint requirements.txt uv
	$(UV) --constraint requirements.txt --editable '.[dev]' \
		|| $(PIP) install --no-compile --constraint requirements.txt --editable '.[dev]'
	touch $@ $(VENV)/.product

.cache/stubs/%: | $(VENV)/.tools
	$(UV) --link-mode copy --target $@ micropython-$*-stubs==$(STUBS_VERSION) \
		|| $(PIP) install --target $@ micropython-$*-stubs==$(STUBS_VERSION)
