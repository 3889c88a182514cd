PYTHON ?= python3
BIN := .venv/bin
# Compiling every module of torch and SciPy up front would double the time, so Python does it on
# first use, and must be free to keep the result.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
# The test processes already fill the cores, so more threads would only slow them.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: run test long-tests studies lint check jax integrations lowest bench docs figures

run: .venv/has-package  ## Train PPO and score it against the optimum.
	$(BIN)/aoi-gym train --agent ppo --confidence 0.95

test: .venv/has-tools
	$(PYTEST)

long-tests: .venv/has-quick-integrations  ## Run the manual's code, the long tests and the quick integrations.
	$(PYTEST) -m "(long or integration) and not slow and not study and not jax"

studies: .venv/has-tools  ## Run the long statistical tests.
	$(PYTEST) -m study

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

check: lint test long-tests

docs: .venv/has-docs  ## Build the manual into site/.
	$(BIN)/python scripts/build_site.py

figures: .venv/has-package  ## Draw the README's picture, the tutorial's figures and the animations.
	$(BIN)/python scripts/draw_figures.py docs/images

integrations: .venv/has-slow-integrations jax studies lowest  ## Run all that is too heavy for CI.
	$(PYTEST) -m integration

jax: .venv-jax/ready
	$(subst $(BIN),.venv-jax/bin,$(PYTEST)) -m jax tests/test_integrations/test_jax.py tests/test_docs.py

# Old releases call what their own newer dependencies deprecate, which is not ours to mend.
lowest: .venv-lowest/ready  ## Run the tests on the lowest versions that pyproject.toml allows.
	$(subst $(BIN),.venv-lowest/bin,$(PYTEST)) -W ignore::DeprecationWarning

bench: .venv/has-peers .venv-jax/ready  ## Measure speed and memory beside the peers and the last release.
	$(BIN)/python benchmarks/speed.py; peers=$$?; \
		$(BIN)/python benchmarks/regressions.py; release=$$?; \
		$(BIN)/python benchmarks/networks.py; networks=$$?; \
		.venv-jax/bin/python benchmarks/jax_speed.py $(BIN)/python && exit $$((peers || release || networks))

.venv/has-package: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[sb3]"
	@touch $@

.venv/has-tools: .venv/has-package
	$(INSTALL) --editable ".[sb3,test,lint]"
	@touch $@

.venv/has-docs: pyproject.toml constraints.txt
	test -d .venv || $(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[docs]"
	@touch $@

# One call of pip is quicker than one for each of the smaller sets that this holds.
.venv/has-quick-integrations: pyproject.toml constraints.txt tests/test_integrations/quick.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[sb3,test,lint,docs,dask,minari]" \
		--requirement tests/test_integrations/quick.txt
	@touch .venv/has-package .venv/has-tools .venv/has-docs $@

.venv/has-slow-integrations: .venv/has-quick-integrations tests/test_integrations/slow.txt \
		tests/test_integrations/no-deps.txt
	$(INSTALL) --editable ".[omnisafe]" --requirement tests/test_integrations/slow.txt
	$(INSTALL) --no-deps --requirement tests/test_integrations/no-deps.txt
	@touch $@

.venv/has-peers: .venv/has-package benchmarks/requirements.txt
	$(INSTALL) --requirement benchmarks/requirements.txt
	@touch $@

# gymnax holds Gymnasium below the version that the other tests use.
.venv-jax/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-jax
	grep -v '^gymnasium==' constraints.txt > .venv-jax/constraints.txt
	.venv-jax/bin/python -m pip install --quiet --no-compile \
		--constraint .venv-jax/constraints.txt --editable ".[jax,test]" rejax
	@touch $@

.venv-lowest/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv --clear .venv-lowest
	{ $(PYTHON) .ci/lowest.py; grep '^torch==' constraints.txt; } > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --no-compile \
		--constraint .venv-lowest/constraints.txt --editable ".[sb3,dask,minari,test]"
	@touch $@
