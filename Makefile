PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint lowest paper bench trust install

# Solves Hénon–Heiles. Pass overrides as: make run ARGS="system=pendulum"
run: install
	$(BIN)/python train.py $(ARGS)

test: install
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy benchmarks
	$(BIN)/mypy trust

# The tests at the lower bound of every dependency, in an environment of their own. See .ci/lowest.
lowest:
	PYTHON=$(PYTHON) .ci/lowest $(ARGS)

paper: install
	$(BIN)/python -m paper $(ARGS)

# It takes about twenty minutes. List the sections with ARGS=--help, and run some as ARGS="epoch span".
bench: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks $(ARGS)

# It takes 10 to 25 CPU-minutes. Run a part as ARGS="--count 300", or one problem as ARGS=184.
trust: install
	$(BIN)/python -m trust $(ARGS)

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@

# The peers bring many packages of their own, so they stay out of .venv.
.venv-bench/installed: pyproject.toml constraints.txt
	test -x .venv-bench/bin/python || $(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt \
		--only-binary heyoka -e '.[bench]'
	touch $@
