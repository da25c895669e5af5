PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test lint wheel-check pins

demo: $(READY)
	$(BIN)/spacwatch demo

# Most slow tests wait on sockets and processes, so more workers than cores still helps.
test: $(READY)
	$(BIN)/pytest -n 4 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: $(READY)
	bash .ci/wheel-check

pins: $(READY)
	$(BIN)/pip freeze --exclude-editable > .pins.txt

$(READY): pyproject.toml .pins.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint .pins.txt --editable '.[dev]'
	touch $@
