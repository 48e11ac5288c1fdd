# Needs only python3 and make. uv goes into .tools/, and the locked dependencies into .venv/.
# Pass arguments with ARGS, as in: make run ARGS='noise=gamma samples=500'

PYTHON ?= python3
UV := .tools/bin/uv
UV_RELEASE := uv>=0.13,<0.14
USE := $(UV) run --locked --no-dev
DEVELOP := $(UV) run --locked --all-extras

# Older machines get a Python for which the locked versions have wheels: glibc before 2.28, and Intel Macs.
ifneq ($(shell getconf GNU_LIBC_VERSION 2>/dev/null | grep -E ' 2\.(1[0-9]|2[0-7])$$'),)
export UV_PYTHON ?= 3.10
else ifeq ($(shell uname -sm),Darwin x86_64)
export UV_PYTHON ?= >=3.10,<3.14
endif

.PHONY: help run reproduce manuscript test test-all lint docs benchmark tools

help:
	@echo 'make run        run the default study'
	@echo "make reproduce  reproduce the paper's results, into reports/"
	@echo 'make manuscript typeset the example of a numerics section; needs pdflatex'
	@echo 'make test       run the quick tests'
	@echo 'make test-all   run the slow ones too'
	@echo 'make lint       check style, types and the order of imports'
	@echo 'make docs       build the manual and run its gallery, into build/manual/'
	@echo 'make benchmark  run the benchmarks'

run: tools
	@$(USE) convstudy run $(ARGS)

reproduce: tools
	@$(USE) convstudy reproduce $(ARGS)

manuscript: tools
	@$(USE) make --no-print-directory -C examples/manuscript
	@echo 'Open examples/manuscript/build/numerics.pdf'

test: tools
	$(DEVELOP) pytest -n 2 -m 'not slow' $(ARGS)

test-all: tools
	$(DEVELOP) pytest -n 2 $(ARGS)

lint: tools
	$(DEVELOP) ruff check .
	$(DEVELOP) ruff format --check .
	$(DEVELOP) mypy
	$(DEVELOP) lint-imports --no-cache

docs: tools
	$(DEVELOP) sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/manual
	@echo 'Open build/manual/index.html'

benchmark: tools
	$(DEVELOP) --group peers python -m benchmarks $(ARGS)

# If python3 is too old or too new, uv looks for another, and then tries to download one.
tools: $(UV)
	@$(UV) python find --quiet >/dev/null 2>&1 || $(UV) venv --quiet || { \
	  echo 'convstudy needs Python $(or $(UV_PYTHON),3.10 to 3.14), and none could be found or downloaded.' >&2; \
	  echo 'Install it, put it on PATH, and run make again.' >&2; exit 1; }

# Debian's python3 can lack the venv module and still have pip.
$(UV):
	@echo 'Installing uv into .tools/'
	@{ $(PYTHON) -m venv --clear .tools >/dev/null && .tools/bin/python -m pip install --quiet '$(UV_RELEASE)'; } || \
	  { rm -rf .tools && $(PYTHON) -m pip install --quiet --target .tools '$(UV_RELEASE)'; } || { \
	  echo 'Could not install uv. That needs access to PyPI, and a python3 with venv or pip' >&2; \
	  echo '(on Debian and Ubuntu: apt install python3-venv).' >&2; exit 1; }
