PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install --quiet --disable-pip-version-check $(PIP_FLAGS)
BOUNDS := people or priority or chained or layer_cuts or with_branches or arrivals_and or pulsed

.PHONY: demo test bounds lint bench

demo: .venv/installed
	$(BIN)/kermack fit boarding-school --out out/boarding-school

test: .venv/installed-dev
	$(BIN)/pytest -q -n auto --dist loadgroup

# An error inside a kernel that is called by its address cannot be raised, so Python only reports it.
# These cases are small, so optimising their kernels would cost more time than it saves.
bounds: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 NUMBA_OPT=0 $(BIN)/pytest -q -W error::pytest.PytestUnraisableExceptionWarning \
		tests/conformance/test_cases.py -k "test_answer and ($(BOUNDS))"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# The peers get an environment of their own: several are GPL, and all are heavy.
bench: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks.vectorised
	.venv-bench/bin/python -m benchmarks $(ARGS)

.venv/installed-dev: EXTRAS := [dev]
.venv/installed .venv/installed-dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	@echo "Installing Kermack into .venv"
	$(BIN)/python $(INSTALL) -c constraints.txt -e ".$(EXTRAS)"
	@touch .venv/installed $@

.venv-bench/installed: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python $(INSTALL) -e . -r benchmarks/requirements.txt
	@touch $@
