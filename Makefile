PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest
SOURCES := core envs exact agents scoring families lab planning cli

.PHONY: install train test test-slow test-lowest docs lint format FORCE

install: .venv/.linked

train: install
	$(BIN)/python train.py $(ARGS)

test: lint
	$(BIN)/python -m pytest -n 2 -m "not slow" $(ARGS)

test-slow: install
	$(BIN)/python -m pytest -n 2 -m slow $(ARGS)

# Under the lowest versions that pyproject.toml allows, in a second environment. Those old libraries use what their own,
# newer, dependencies have deprecated, so such warnings are no errors here.
LOWEST_TESTS := tests/scoring tests/agents tests/cli tests/envs tests/formats tests/test_code_cache.py \
	tests/lab/test_bench.py tests/planning tests/laws \
	tests/lab/test_runs.py tests/lab/test_workers.py tests/exact/test_two_stage.py tests/routing \
	tests/models/test_simulator.py tests/models/test_dual_sourcing.py tests/test_families.py

test-lowest: $(LOWEST)/pins.txt
	rm -rf build/lib $(LOWEST)/run
	$(LOWEST)/bin/python -m pip install --quiet -c $< . pytest pytest-xdist
	$(LOWEST)/bin/stockgym train --steps 20000 --out $(LOWEST)/run
	$(LOWEST)/bin/stockgym eval $(LOWEST)/run
	$(LOWEST)/bin/python -m pytest -n 2 -m "not slow" -W ignore::DeprecationWarning $(LOWEST_TESTS) $(ARGS)

$(LOWEST)/pins.txt: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) .ci/lowest.py > $@.new
	mv $@.new $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p stockgym
	$(BIN)/lint-imports

docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

format: install
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

$(BIN)/python:
	$(PYTHON) -m venv .venv

# A strict editable install links each file, so it is redone whenever the list of files changes.
.venv/.files: FORCE | $(BIN)/python
	@find $(SOURCES) -type f -not -path '*/__pycache__/*' | sort > $@.new
	@if cmp -s $@.new $@ && [ -d build ]; then rm $@.new; else mv $@.new $@; fi

.venv/.linked: .venv/.files pyproject.toml constraints.txt
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]' --config-settings editable_mode=strict
	@touch $@
