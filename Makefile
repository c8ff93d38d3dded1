PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: install run test pytest lint types identities bench leaderboard

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --editable ".[dev]"
	mkdir -p .venv/typed
	ln -sfn ../../agents .venv/typed/wdrl_agents
	ln -sfn ../../scripts .venv/typed/wdrl_scripts
	touch $@

run: install
	$(BIN)/wdrl compare robust --train ppo-quick --validate --out out/run

# mypy uses one core, so it runs beside the tests.
test: lint
	$(MAKE) --no-print-directory --jobs 2 types pytest

pytest: install
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -rs -n 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow the editable install's renamed folders, so it reads them through two links.
types: install
	MYPYPATH=.venv/typed $(BIN)/mypy -p wdrl_gym -p wdrl_agents -p wdrl_scripts

# The solver's identities on thousands of drawn problems. make test checks the first few.
identities: install
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/identities.py 0 3000

bench: install
	$(BIN)/python benchmarks/speed.py

leaderboard: install
	$(BIN)/wdrl benchmark --out out/leaderboard
	cp out/leaderboard/leaderboard.md out/leaderboard/*.png docs/leaderboard
