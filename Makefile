PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint lock openapi docs soak studies bench

run: $(VENV)/.runtime
	exec $(BIN)/melo serve $(ARGS)

test: lint
	sh scripts/ensure-chromium.sh
	sh scripts/ensure-redis.sh
	@# The tests start many processes, which may not be allowed to keep what they compile.
	$(BIN)/python -m compileall -q melo_engine service harness studies
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

openapi: $(VENV)/.runtime
	$(BIN)/melo openapi > openapi/openapi.json.new
	mv openapi/openapi.json.new openapi/openapi.json

docs: $(VENV)/.runtime
	$(BIN)/python -m scripts.reference_tables

soak: $(VENV)/.dev
	$(BIN)/python -m scripts.soak $(ARGS)

studies: $(VENV)/.dev
	$(BIN)/python -m studies $(ARGS)

bench: $(VENV)/.dev
	@# An installed package is compiled, as the peers are.
	$(BIN)/python -m compileall -q melo_engine service
	$(BIN)/python -m benchmarks $(ARGS)

# Needs uv. Pins that still satisfy pyproject.toml are kept.
LOCK := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
lock:
	$(LOCK) pyproject.toml --group dev -o requirements/dev.txt
	$(LOCK) pyproject.toml --constraint requirements/dev.txt -o requirements/runtime.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=/path/to/python")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime $(VENV)/.dev: $(VENV)/.%: requirements/%.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --requirement $<
	@# On all cores, and without the packages' own tests: pip takes twice as long.
	-@$(BIN)/python -m compileall -qq -j 0 -x /tests/ $(VENV)/lib
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@
