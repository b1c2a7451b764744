CONDA := $(shell command -v micromamba || command -v mamba || command -v conda)
RUN := cd .. && .venv/bin/python -m

.PHONY: bench calibrate

# ONLY names some of: commands, fits, enacted, large, largest, peers, scaling.
bench: .venv/installed
	$(RUN) benchmarks $(ONLY)

# ONLY names some of the problems or peers.
calibrate: .venv/installed
	$(RUN) benchmarks.calibrate $(ONLY)

# Without conda, Pyomo needs an ipopt program on the PATH.
.venv/bin/python:
ifneq ($(CONDA),)
	$(CONDA) env create --yes --quiet --prefix "$(CURDIR)/.venv" --file environment.yml
else
	python3 -m venv .venv
endif

.venv/installed: requirements.txt | .venv/bin/python
	.venv/bin/python -m pip install --quiet --requirement requirements.txt
	touch $@
