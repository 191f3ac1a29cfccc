# Each target does its own set-up in .venv. None needs root.

PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
PYTEST := $(BIN)/python -m pytest
ARGS ?=
LOWEST := .venv/lowest
DAEMON_TESTS := tests/config tests/dbc tests/linux tests/links/can tests/links/local tests/links/mqtt \
	tests/links/uds/test_daemon.py --ignore tests/links/can/test_floods.py

.PHONY: demo test test-lowest lint coverage test-system bench soak fuzz mutate

demo: .venv/.tools
	$(BIN)/dlp-ecu demo $(ARGS)

test: .venv/.dev
	$(PYTEST) -n 3 --dist loadfile $(ARGS)

# The daemon's tests that use a library, on the lowest versions that pyproject.toml allows.
# Then with scarthgap's paho, which aiomqtt's own bound excludes.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -m pytest -n 3 $(DAEMON_TESTS) $(ARGS)
	PYTHONPATH=$(LOWEST)/paho $(LOWEST)/bin/python -m pytest -n 3 tests/links/mqtt/test_brokers.py $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

coverage: .venv/.dev
	$(PYTEST) --quiet tests/control tests/physics --cov

test-system: .venv/.dev
	$(PYTEST) -x -n 2 --dist loadfile -m system tests/system $(ARGS)

bench: .venv/.dev
	$(BIN)/python -m tests.bench $(ARGS)
	$(BIN)/python -m tests.bench.dashboard

soak: .venv/.dev
	$(PYTEST) -m soak -n 2 $(ARGS)

fuzz: .venv/.hunt
	$(BIN)/python -m tests.fuzz $(ARGS)

mutate: .venv/.hunt
	$(BIN)/mutmut run $(ARGS)
	$(BIN)/mutmut results

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@

# python-can 4.2 imports pkg_resources, so setuptools is scarthgap's too.
$(LOWEST)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml >$(LOWEST)/bounds.txt
	grep -E '^(autosar-e2e|can-isotp|hypothesis|jsonschema|numpy|odxtools|pytest.*|udsoncan)==' constraints.txt >>$(LOWEST)/bounds.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/bounds.txt --editable '.[test]' setuptools==69.1.1
	$(LOWEST)/bin/pip install --quiet --no-deps --target $(LOWEST)/paho paho-mqtt==2.0.0
	touch $@
