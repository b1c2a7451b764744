BIN := .venv/bin
CONDA := $(shell command -v micromamba || command -v mamba || command -v conda)

.PHONY: install run test test-slow test-install corpus generated lint bench clean

install: .venv/installed

# cyipopt has no official wheels, so it comes from conda-forge. Without conda, CasADi's IPOPT serves.
$(BIN)/python:
ifneq ($(CONDA),)
	$(CONDA) env create --yes --quiet --prefix "$(CURDIR)/.venv" --file environment.yml
else
	python3 -m venv .venv
endif

# setuptools finds an editable package through an import hook, which editors and mypy cannot follow; a path they can.
.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	echo "$(CURDIR)/solve" > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/epiopt-source.pth"
	$(BIN)/python -m compileall -q solve models
	touch $@

PAPERS := miclo bliman kruse magirou gerlagh

run: install
	for paper in $(PAPERS); do $(BIN)/epiopt solve $$paper --out results/$$paper || exit 1; done
	$(BIN)/epiopt verify --out results/verify

test: install
	$(BIN)/pytest -q -n 2 -m "not slow"

test-slow: install
	$(BIN)/pytest -q -n 2 -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test-install: install
	bash tests/install.sh

corpus: install
	$(BIN)/python tests/corpus/run.py

SEED := 1
COUNT := 500

generated: install
	cd tests && ../$(BIN)/python -m generated.run $(SEED) $(COUNT) --jobs 2

bench: install
	$(MAKE) -C benchmarks

clean:
	rm -rf .venv build results *.egg-info
