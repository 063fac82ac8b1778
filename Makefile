PYTHON ?= python3
BIN := .venv/bin
SOURCES := core envs exact agents scoring lab cli

.PHONY: install train test test-slow docs lint format FORCE

install: .venv/.linked

train: install
	$(BIN)/python train.py $(ARGS)

test: lint
	$(BIN)/python -m pytest -n 2 -m "not slow" $(ARGS)

test-slow: install
	$(BIN)/python -m pytest -n 2 -m slow $(ARGS)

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
