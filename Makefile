PYTHON ?= python3
# The folder of public measured data that tests, benchmarks and shipped models use. See docs/development.md.
IES_ML_DATA ?= ../shared/data
export IES_ML_DATA
BIN := .venv/bin
INSTALL := install --quiet --constraint constraints.txt
# Two test processes, each with one thread
PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: demo test test-slow pin lint docs wheel oldest constraints bench accuracy models examples

demo: .venv/installed
	$(BIN)/ies-ml demo $(if $(DATA),"$(DATA)") $(if $(NOMINAL_AH),--nominal-ah $(NOMINAL_AH))

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

# The manual with its examples, the browser, the cluster and the real data
test-slow: .venv/installed-dev
	@sh tests/install_browser.sh $(BIN)/python
	$(PYTEST) -m slow

# Keep every name that is now public, for good
pin: .venv/installed-dev
	$(BIN)/python -m tests.interface

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/python docs/make_reference.py
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

wheel: .venv/installed-dev
	rm -rf dist
	$(BIN)/python -m build --wheel --quiet
	PYTHON=$(PYTHON) sh tests/try_install.sh "$(CURDIR)"/dist/*.whl

# The tests, on the oldest release of each dependency that pyproject.toml allows
oldest: BIN := build/oldest/bin
oldest:
	$(PYTHON) -m venv --clear build/oldest
	sed -n '/^dependencies/,/^cluster/s/.*"\([A-Za-z0-9-]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml > build/oldest/pins.txt
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --constraint build/oldest/pins.txt --editable ".[test]"
	$(PYTEST)

constraints: .venv/installed-dev
	{ echo "# What CI runs. Upgrade within .venv, and then: make constraints"; \
	  $(BIN)/pip freeze --exclude-editable | sed 's/+cpu$$//'; } > constraints.txt

bench: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/table.py "$(IES_ML_DATA)" build/speed.md
	$(BIN)/python benchmarks/cluster.py "$(IES_ML_DATA)"
	$(BIN)/python benchmarks/bidding.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/grading.py "$(IES_ML_DATA)/series"
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/regions.py "$(IES_ML_DATA)/networks" build/regions
	$(BIN)/python benchmarks/fleets.py "$(IES_ML_DATA)/networks" build/fleets
	$(BIN)/python benchmarks/planning.py "$(IES_ML_DATA)" build/planning
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/packs.py speed build/packs
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/trades.py speed "$(IES_ML_DATA)/series"

accuracy: .venv/installed
	$(BIN)/python benchmarks/accuracy.py "$(IES_ML_DATA)/battery"
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/few_labels.py "$(IES_ML_DATA)"
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/life.py "$(IES_ML_DATA)"
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/packs.py accuracy "$(IES_ML_DATA)/battery-packs"
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/patterns.py "$(IES_ML_DATA)/market"
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/rivals.py "$(IES_ML_DATA)/market"
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/rivals_briefly.py "$(IES_ML_DATA)/market"
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/forecasts.py "$(IES_ML_DATA)/series"
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/trades.py accuracy "$(IES_ML_DATA)/series"
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/hub_days.py "$(IES_ML_DATA)/series"
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/hub_sizing.py "$(IES_ML_DATA)"

models: .venv/installed
	test -e models/market-example.safetensors || $(BIN)/python training/build_market_model.py
	$(BIN)/python training/build_models.py "$(IES_ML_DATA)/battery"

examples: .venv/installed
	$(BIN)/pip install --quiet --editable ".[simulate]"
	for script in datasets/make_*.py; do $(BIN)/python $$script || exit; done

# torch goes in first, so that the project's range for it does not choose another build.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip $(INSTALL) torch==2.13.0
	$(BIN)/pip $(INSTALL) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip $(INSTALL) --editable ".[dev]"
	touch $@
