PYTHON ?= python3
VENV ?= .venv
PORT ?= 4200
export PATH := $(abspath $(VENV))/bin:$(PATH)
BIN := $(VENV)/bin
# Each file goes to one of two workers, in the order that tests/conftest.py gives them.
PYTEST ?= --numprocesses 2 --dist loadfile --no-loadscope-reorder
SEEDS ?= 1 2
QUICK ?= lenet_gabor cao2019 mct_cnn lim2017 tsc_m enet_v2 tsc_ma_btsc \
	lenet_gabor_lisa enet_v1_lisa mct_cnn_lisa lim2017_lisa xie2019
SHIPPED := tsrflow/inference/shipped
SYSTEMS := $(notdir $(wildcard $(SHIPPED)/*))

.PHONY: check install lint pytest real-profile repro seeds test test-floors typecheck ui weights

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) harness/supported.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -W ignore -m compileall -qq -j 0 $(VENV)/lib || true  # as pip would, but on every core
	touch $@

repro: install
	$(BIN)/tsrflow params
	$(BIN)/dvc repro

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache

# A quick answer: the linters, and the tests that are not marked as slow.
check: lint
	$(BIN)/pytest $(PYTEST) -m 'not slow'

# Everything. mypy runs beside pytest, whose workers leave a core idle at the start.
test: lint
	$(MAKE) --jobs 2 --keep-going --no-print-directory typecheck pytest

typecheck: install
	$(BIN)/mypy

pytest: install
	$(BIN)/pytest $(PYTEST)

# The tests, in a fresh environment with the oldest version of each library that pyproject.toml allows.
test-floors:
	$(PYTHON) harness/supported.py
	$(PYTHON) -m venv --clear $(VENV)-floors
	sed -n 's/^ *"\([a-z][^">]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(VENV)-floors/floors.txt
	$(VENV)-floors/bin/pip install --quiet --constraint $(VENV)-floors/floors.txt --editable '.[dev]'
	$(VENV)-floors/bin/pytest $(PYTEST)

ui: install
	$(BIN)/python -m flows.ui --port $(PORT)

real-profile: install
	$(BIN)/tsrflow params | grep -v 'profile is demo' || { echo 'Set `profile: full` in params.yaml: the demo data is synthetic.' >&2; exit 2; }

# One worker for each seed in turn, so that a system finds its classifier trained.
seeds: real-profile
	for seed in $(SEEDS); do \
		$(BIN)/python -m flows.sweep $(QUICK:%=--model %) --seed $$seed --set retrain.parallel=1 || exit; \
	done

# Train and export each shipped system again. A folder keeps its model card and its shipped.json,
# and a part that it shares with another system is not copied into it.
weights: real-profile
	$(BIN)/dvc repro $(SYSTEMS:%=evaluate_system@%)
	set -e; for name in $(SYSTEMS); do \
		scratch=$$(mktemp -d); \
		$(BIN)/tsrflow export $$name --small --out $$scratch/export; \
		for part in model.json detector classifier; do \
			if [ -e $(SHIPPED)/$$name/$$part ]; then \
				rm -r $(SHIPPED)/$$name/$$part; \
				mv $$scratch/export/$$part $(SHIPPED)/$$name/; \
			fi; \
		done; \
		rm -r $$scratch; \
	done
