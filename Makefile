PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs pictures benchmarks

demo: $(VENV)/installed
	$(BIN)/geocrust demo -o demo

test: $(VENV)/installed-test
	$(BIN)/pytest -n auto

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=$$(printf '%s:' plugins-contrib/*/src)src $(BIN)/lint-imports

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build --strict

pictures: $(VENV)/installed-dev
	$(BIN)/python docs/tools/pictures.py

benchmarks: $(VENV)/installed-dev
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# pip compiles Python files on one core; compileall does it on all. It skips the few that a library ships broken.
define install
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -e "$(1)"
	$(BIN)/python -m compileall -qq -j0 -x '/tests?/' src $(VENV)/lib || true
endef

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(call install,.)
	touch $@

$(VENV)/installed-test: pyproject.toml | $(BIN)/python
	$(call install,.[test])
	touch $@ $(VENV)/installed

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(call install,.[dev])
	touch $@ $(VENV)/installed-test $(VENV)/installed
