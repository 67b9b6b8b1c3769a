PYTHON ?= python3
VENV ?= .venv
SOCKET ?= .run/sidecar.sock
BIN := $(VENV)/bin

.PHONY: run test lint proto

run: $(VENV)/.run-ready
	@mkdir -p $(dir $(SOCKET))
	$(BIN)/policy-sidecar serve --listen $(SOCKET) --ready-made $(FLAGS)

test: $(VENV)/.dev-ready
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.dev-ready
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

proto: $(VENV)/.dev-ready
	$(BIN)/python proto/generate.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run-ready: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[policies]'
	@touch $@

$(VENV)/.dev-ready: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	@touch $@ $(VENV)/.run-ready
