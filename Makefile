PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install demo test verify lint bench

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev,cluster]"
	touch $@

demo: $(INSTALLED)
	$(BIN)/rarecli run configs/tandem.yaml

test: $(INSTALLED)
	$(BIN)/pytest --quiet --numprocesses auto --dist worksteal

verify: $(INSTALLED)
	$(BIN)/pytest --quiet --numprocesses auto --dist worksteal -m verify

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ONLY)

include papers/tables.mk
