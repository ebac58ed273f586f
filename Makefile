# Every target installs what it needs into .venv. Pass arguments on with ARGS, as in `make bench ARGS=--quick`.
PYTHON ?= python3
VENV := .venv
RUN := $(VENV)/bin/python
INSTALL := $(RUN) -m pip install --disable-pip-version-check
BUILDER := $(VENV)/builder/bin/python
CORE := $(shell $(PYTHON) -c 'import runpy; print(*runpy.run_path("sparsealm/support/compiled.py")["SOURCES"])')
SOURCES := setup.py sparsealm/support/compiled.py $(CORE) $(wildcard $(addprefix sparsealm/kernels/compiled/*.,pyx pxd h))
# A list of requirements in pyproject.toml, to install them without compiling the package again.
listed = $(shell $(PYTHON) -c 'import shlex, tomllib; print(shlex.join(tomllib.load(open("pyproject.toml", "rb"))$(1)))')

.PHONY: run test docs gallery sanitize bench reproduce clean

run: $(VENV)/.package $(VENV)/.compiled
	$(RUN) -m bench.demo $(ARGS)

test: $(VENV)/.test $(VENV)/.compiled
	$(RUN) -m pytest $(ARGS)

# The theme would otherwise print a notice about MkDocs 2, which pyproject.toml rules out.
docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(RUN) -m mkdocs build $(ARGS)

gallery: $(VENV)/.test $(VENV)/.compiled
	$(RUN) -m tests.test_docs

sanitize: $(VENV)/.sanitize
	SPARSEALM_CORE=interpreted PYTHON=$(abspath $(RUN)) .ci/sanitize $(ARGS)

bench: $(VENV)/.bench $(VENV)/.compiled
	$(RUN) -m bench $(ARGS)

reproduce: $(VENV)/.bench $(VENV)/.compiled
	$(RUN) -m bench.reproduce $(ARGS)

clean:
	rm -rf $(VENV) bench/out build *.egg-info
	find sparsealm -name '*.so' -delete

# Compiling is left to the rule for .compiled, which repeats only what has changed; pip would repeat it all.
$(VENV)/.package: pyproject.toml | $(RUN)
	SPARSEALM_KERNELS=numpy $(INSTALL) --quiet --editable .
	touch $@

$(VENV)/.test: pyproject.toml | $(RUN)
	SPARSEALM_KERNELS=numpy $(INSTALL) --quiet --editable ".[test$(EXTRAS)]"
	touch $(VENV)/.package $@

# The build has an environment of its own, as under pip, but one that stays.
$(VENV)/.builder: pyproject.toml
	$(PYTHON) -m venv $(VENV)/builder
	$(BUILDER) -m pip install --disable-pip-version-check --quiet $(call listed,["build-system"]["requires"])
	touch $@

# The stamp has the time of the start, so that an edit during the build is not missed.
$(VENV)/.compiled: $(VENV)/.builder $(SOURCES)
	touch $@.started
	SPARSEALM_CORE= SPARSEALM_KERNELS= $(BUILDER) setup.py --quiet build_ext --inplace
	mv $@.started $@

$(RUN):
	$(PYTHON) -m venv $(VENV)

$(VENV)/.docs: pyproject.toml | $(RUN)
	$(INSTALL) --quiet $(call listed,["project"]["optional-dependencies"]["docs"])
	touch $@

$(VENV)/.sanitize: $(VENV)/.test
	$(INSTALL) --quiet $(call listed,["build-system"]["requires"])
	touch $@

$(VENV)/.bench: $(VENV)/.package bench/requirements.txt
	$(INSTALL) --quiet --requirement bench/requirements.txt
	touch $@
