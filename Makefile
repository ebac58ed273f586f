# Every target installs what it needs into .venv. Pass arguments on with ARGS, as in `make bench ARGS=--quick`.
PYTHON ?= python3
VENV := .venv
RUN := $(VENV)/bin/python
INSTALL := $(RUN) -m pip install --disable-pip-version-check
SOURCES := pyproject.toml setup.py $(wildcard sparsealm/kernels/compiled/*.p[xy][dx])
# A list of requirements in pyproject.toml, to install them without compiling the package again.
listed = $(shell $(PYTHON) -c 'import shlex, tomllib; print(shlex.join(tomllib.load(open("pyproject.toml", "rb"))$(1)))')

.PHONY: run test docs gallery sanitize bench reproduce clean

run: $(VENV)/.package
	$(RUN) -m bench.demo $(ARGS)

test: $(VENV)/.test
	$(RUN) -m pytest $(ARGS)

# The theme would otherwise print a notice about MkDocs 2, which pyproject.toml rules out.
docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(RUN) -m mkdocs build $(ARGS)

gallery: $(VENV)/.test
	$(RUN) -m tests.test_docs

sanitize: $(VENV)/.sanitize
	SPARSEALM_CORE=interpreted PYTHON=$(abspath $(RUN)) .ci/sanitize $(ARGS)

bench: $(VENV)/.bench
	$(RUN) -m bench $(ARGS)

reproduce: $(VENV)/.bench
	$(RUN) -m bench.reproduce $(ARGS)

clean:
	rm -rf $(VENV) bench/out build *.egg-info sparsealm/kernels/compiled/*.so

# An editable install compiles the kernels in place, so it is repeated when they change.
$(VENV)/.package: $(SOURCES)
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --quiet --editable .
	touch $@

$(VENV)/.test: $(SOURCES)
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --quiet --editable ".[test$(EXTRAS)]"
	touch $(VENV)/.package $@

$(VENV)/.docs: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --quiet $(call listed,["project"]["optional-dependencies"]["docs"])
	touch $@

$(VENV)/.sanitize: $(VENV)/.test
	$(INSTALL) --quiet $(call listed,["build-system"]["requires"])
	touch $@

$(VENV)/.bench: $(VENV)/.package bench/requirements.txt
	$(INSTALL) --quiet --requirement bench/requirements.txt
	touch $@
