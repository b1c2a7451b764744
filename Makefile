BIN := .venv/bin
CONDA := $(shell command -v micromamba || command -v mamba || command -v conda)

.PHONY: install run test test-slow test-install lint bench clean

install: .venv/installed

# cyipopt has no official wheels, so it comes from conda-forge. Without conda, CasADi's IPOPT serves.
$(BIN)/python:
ifneq ($(CONDA),)
	$(CONDA) env create --yes --quiet --prefix "$(CURDIR)/.venv" --file environment.yml
else
	python3 -m venv .venv
endif

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

PAPERS := miclo bliman kruse magirou gerlagh

run: install
	for paper in $(PAPERS); do $(BIN)/epiopt solve $$paper --out results/$$paper || exit 1; done
	$(BIN)/epiopt verify --out results/verify

test: install
	$(BIN)/pytest -q -n 2 -m "not slow"

test-slow: install
	$(BIN)/pytest -q -n 2 -m slow

# mypy cannot follow the package-dir mapping, so it reads a copy laid out as the wheel is.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	copy=$$(mktemp -d) && cp -r solve $$copy/epiopt && cp -r models data $$copy/epiopt/ && \
		$(BIN)/mypy --config-file pyproject.toml $$copy/epiopt; status=$$?; rm -rf $$copy; exit $$status

test-install: install
	bash tests/install.sh

bench: install
	$(MAKE) -C benchmarks

clean:
	rm -rf .venv build results *.egg-info

corpus: install
	$(BIN)/python tests/corpus/run.py
