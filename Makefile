PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SYSTEM ?= $(shell uname -s)

.PHONY: demo test test-quick lint install bench images dashboard

demo: $(VENV)/.runtime
	$(BIN)/aimd demo

install: $(VENV)/.runtime

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 3 --dist loadgroup --no-loadscope-reorder $(PYTEST_ARGS)

QUICK := $(addprefix tests/,analysis compare control overload runtime scaling scenarios traces)

test-quick: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup --quiet -m 'not browser and not prometheus' \
		--ignore-glob '*/test_live_*' $(QUICK) $(PYTEST_ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev $(VENV)-peers/.installed
	$(BIN)/python benchmarks/speed.py --peers-python $(VENV)-peers/bin/python $(BENCH_ARGS)

# Stand-ins for the official base images, for a machine with no image registry.
images:
	PYTHON=$(PYTHON) .ci/standins/build

dashboard: $(VENV)/.dev
	$(BIN)/python grafana/dashboard.py > grafana/aimd.json

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml requirements.lock | $(BIN)/pip
	$(BIN)/pip install --quiet --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --editable .
ifeq ($(SYSTEM),Darwin)
	@# iCloud marks all that is under .venv as hidden, and Python skips a hidden .pth file. Links need none.
	ln -sf "$$PWD"/*/aimd_* "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')"
endif
	@# Where PYTHONDONTWRITEBYTECODE is set, every service would otherwise compile these at each start.
	@$(BIN)/python -m compileall -q shared dispatcher worker loadgen lab
	touch $@

$(VENV)/.dev: requirements-dev.lock $(VENV)/.runtime
	$(BIN)/pip install --quiet --requirement requirements-dev.lock
	touch $@

$(VENV)-peers/.installed: benchmarks/peers/requirements.lock
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@
