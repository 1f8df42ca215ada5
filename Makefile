PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo docs test test-quick lint test-python test-r test-current-r test-oldest r-tools speed acs papers risk steps

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

r-tools:
	@bash .ci/install-r

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[bayes,cluster,dev,files,tables]"
	touch $@

# rpy2 3.6 does not load beside an R older than 4.5.
$(VENV)/.dev: $(VENV)/.tools | r-tools
	$(BIN)/pip install --quiet --editable ".[r]" \
		"$$(Rscript -e 'cat(if (getRversion() < "4.5") "rpy2<3.6" else "rpy2")')"
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

demo: $(VENV)/.package
	@$(BIN)/svytrim demo

# The pages keep their places beside the README, so that the same links work on the site.
docs: $(VENV)/.docs
	cd tests && $(abspath $(BIN))/python -m support.reference
	rm -rf build/manual && mkdir -p build/manual
	cp -R README.md vignettes build/manual
	$(BIN)/zensical build --strict --clean
	@echo "Open build/site/index.html"

# R's check uses one core, so it runs beside pytest. Compiling first keeps Python from writing files
# while R copies the source.
test: $(VENV)/.dev lint
	$(BIN)/python -m compileall -q python
	$(MAKE) --no-print-directory --keep-going --jobs=2 test-python test-r

test-quick: lint
	$(PYTEST) --quick

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-python: $(VENV)/.dev
	$(PYTEST)

test-r: $(VENV)/.dev
	RETICULATE_PYTHON=$(abspath $(BIN))/python bash .ci/check-r

# It needs micromamba, so `make test` leaves it out.
test-current-r:
	bash .ci/check-current-r

# The oldest versions of the Python libraries that pyproject.toml allows.
test-oldest: r-tools
	PYTHON=$(PYTHON) bash .ci/check-oldest

# The evidence. papers, risk and steps rewrite the measured parts of their pages in vignettes/.
speed: $(VENV)/.dev
	$(BIN)/pip install --quiet svy
	cd tests && $(abspath $(BIN))/python -m benchmarks $@

acs papers risk steps: $(VENV)/.dev
	cd tests && $(abspath $(BIN))/python -m benchmarks $@
