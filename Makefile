# Every target installs what it needs into .venv. Pass arguments on with ARGS, as in `make bench ARGS=--quick`.
PYTHON ?= python3
VENV := .venv
RUN := $(VENV)/bin/python
INSTALL := $(RUN) -m pip install --disable-pip-version-check

.PHONY: run test bench reproduce clean

run: $(VENV)/.package
	$(RUN) -m bench.demo $(ARGS)

test: $(VENV)/.test
	$(RUN) -m pytest $(ARGS)

bench: $(VENV)/.bench
	$(RUN) -m bench $(ARGS)

reproduce: $(VENV)/.bench
	$(RUN) -m bench.reproduce $(ARGS)

clean:
	rm -rf $(VENV) bench/out build *.egg-info

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --quiet --editable .
	touch $@

$(VENV)/.test: $(VENV)/.package
	$(INSTALL) --quiet --editable ".[test]"
	touch $@

$(VENV)/.bench: $(VENV)/.package bench/requirements.txt
	$(INSTALL) --quiet --requirement bench/requirements.txt
	touch $@
