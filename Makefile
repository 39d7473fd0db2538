PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: demo test test-lowest

demo: $(VENV)/.installed
	$(BIN)/ezsegway lab examples/b4.json --report demo.html

test: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q --numprocesses=3 --dist=loadfile

# The oldest release of each dependency that setup.cfg allows, and the tests that reach them all.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable .
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) hypothesis pytest pytest-timeout
	$(LOWEST)/bin/pytest -q tests/test_dependencies.py tests/protocol/test_codec.py \
		tests/ezsegway/service/test_provision.py tests/local_agent/dataplanes/openflow/test_offline.py

$(VENV)/.installed: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@
