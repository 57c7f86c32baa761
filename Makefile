PYTHON ?= python3
CORES ?= 8
BIN := .venv/bin
# pip's output goes to a log, which is shown if it fails. Compiling afterwards, on all cores and
# without the libraries' own tests, takes a third of the time that pip would.
install = $(BIN)/python -m pip install --no-compile --constraint envs/requirements.txt --editable $(1) \
	>.venv/pip.log 2>&1 || { cat .venv/pip.log; exit 1; }; \
	$(BIN)/python -m compileall -qq -j0 -x '/tests/' .venv/lib workflow >>.venv/pip.log 2>&1 || true
pytest = $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

.PHONY: setup demo real-day test test-quick test-workflow lint benchmark accuracy

setup: .venv/with-tools

demo: .venv/with-kinorb
	$(BIN)/snakemake --cores $(CORES) --configfile config/demo.yaml

# Downloads 4 MB. OPTIONS are further arguments for Snakemake.
real-day: .venv/with-kinorb
	$(BIN)/snakemake --cores $(CORES) --configfile config/examples/grace-a-2007-03-21.yaml $(OPTIONS)

test: lint
	$(pytest)

test-quick: setup
	$(pytest) -m 'not snakemake'

# The workflow's tests under another Snakemake, in an environment of its own.
SNAKEMAKE ?= 9.14.0
test-workflow:
	$(PYTHON) -m venv .venv/snakemake-$(SNAKEMAKE)
	.venv/snakemake-$(SNAKEMAKE)/bin/python -m pip install --quiet --editable '.[dev]' snakemake==$(SNAKEMAKE)
	.venv/snakemake-$(SNAKEMAKE)/bin/pytest --numprocesses 2 --dist loadgroup -m snakemake

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules

# These two read the real data in $KINORB_TEST_DATA.
benchmark: .venv/with-kinorb
	$(BIN)/python -m benchmarks.speed

accuracy: .venv/with-kinorb
	$(BIN)/python -m benchmarks.accuracy

.venv/with-kinorb: pyproject.toml envs/requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit("kinorb needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	@test -x $(BIN)/python || $(PYTHON) -m venv .venv
	@echo "Installing kinorb into .venv"
	@$(call install,.)
	@touch $@

.venv/with-tools: .venv/with-kinorb
	@echo "Installing the development tools into .venv"
	@$(call install,'.[dev]')
	@touch $@
