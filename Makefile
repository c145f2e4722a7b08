PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test slow-test lint docs wheel-test benchmarks

demo: $(VENV)/.base
	rm -rf runs/demo
	$(BIN)/kswarm bench --suite challenge-v1 --scenario rush --scenario fog --episodes 20 --out runs/demo \
		--policy smpc-v3 --policy mppi --policy orca --policy cbf --policy ppo-v2

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow"

slow-test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

wheel-test: $(VENV)/.dev
	bash .ci/try-wheel $(abspath $(BIN))/python

benchmarks: $(VENV)/.dev
	$(INSTALL) --editable ".[peers]"
	$(BIN)/python benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[docs]"
	touch $@ $(VENV)/.base

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[train,data,ray,torchrl,benchmarl,rotor,dev]"
	touch $@ $(VENV)/.base
