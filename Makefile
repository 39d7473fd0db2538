PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
NEWEST := $(VENV)/newest
LOCK := requirements-dev.txt

.PHONY: demo docs lock test test-lowest test-newest

demo: $(VENV)/.installed
	$(BIN)/ezsegway lab examples/b4.json --report demo.html

docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Files run in their own order, so that the slow ones under tests/deploy do not come last.
test: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q --numprocesses=3 --dist=loadfile --no-loadscope-reorder

# The oldest release of each dependency that setup.cfg allows, and the tests that reach them all.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable .
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) hypothesis pytest pytest-timeout
	$(LOWEST)/bin/pytest -q tests/test_dependencies.py tests/protocol/test_codec.py \
		tests/ezsegway/service/test_provision.py tests/local_agent/dataplanes/openflow/test_offline.py

# The quick tests on the newest Python in conda-forge. Coverage is measured here, since this Python
# does it at almost no cost and no test here runs in real time.
test-newest: $(BIN)/uv
	rm -rf $(NEWEST)
	micromamba create --quiet --yes --prefix $(abspath $(NEWEST)) --channel conda-forge python
	$(BIN)/uv pip install --quiet --python $(NEWEST)/bin/python --constraint $(LOCK) --editable '.[dev]'
	$(NEWEST)/bin/python --version
	$(NEWEST)/bin/pytest -q --numprocesses=2 --dist=loadfile -m 'not lab and not needs' --cov \
		--ignore tests/local_agent/parts/test_every_path_pair.py \
		--ignore tests/ezsegway/simulator/test_hazards.py

# Pins that setup.cfg still allows are kept, unless ARGS=--upgrade is given.
lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate \
		--custom-compile-command 'make lock' --output-file $(LOCK) $(ARGS) setup.cfg

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint $(LOCK) uv

$(VENV)/.installed: setup.cfg $(LOCK) | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --constraint $(LOCK) --editable .
	touch $@

$(VENV)/.installed-dev: setup.cfg $(LOCK) | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --constraint $(LOCK) --editable '.[dev]'
	touch $@ $(VENV)/.installed
