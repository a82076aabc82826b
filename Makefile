# Each target makes the environment that it needs, under .venvs/.
PYTHON ?= python3
VENVS ?= .venvs
# For `make test-lowest`: the oldest Python that we support, if the machine or its pyenv has it.
OLDEST_PYTHON ?= $(shell PYENV_VERSION=3.10 python3.10 -c 'import sys; print(sys.executable)' \
	2>/dev/null || echo $(PYTHON))
# How many processes share the tests; 0 runs them in one.
WORKERS ?= auto
# For the real series of `make bench`: a folder that holds TSB-AD's files.
DATA ?=
# The extra for `make gpu`: cuda12 or cuda13
CUDA ?= cuda12
CORE = release profile kernels backends/test_screen.py reading adapters \
	cli/test_detect_command.py evaluation/test_vus.py \
	multiview/test_multiview.py $(patsubst %,detector/test_%.py,detector expected hard_inputs processes)

# Only the modules that get imported are compiled, so their bytecode must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs examples test test-core test-lowest lint bench gpu

demo: $(VENVS)/demo/ready
	$(VENVS)/demo/bin/python docs/make_data.py
	$(VENVS)/demo/bin/mmpad detect shop.csv --plot shop.png --report shop.html
	@printf '%s\n' '' 'The picture is shop.png, and the report is shop.html. Try these next:' \
		'  . $(VENVS)/demo/bin/activate' \
		'  mmpad detect YOUR_FILE.csv --report report.html' \
		'  mmpad watch < shop.csv' \
		'The tutorial is docs/tutorial.md.'

# The manual as a site, in build/docs/. A warning is an error.
docs: $(VENVS)/core/ready
	$(VENVS)/core/bin/python -m sphinx --quiet --fail-on-warning --fresh-env docs build/docs

# Runs the manual's examples, and writes their outputs and docs/detect.png into the manual.
examples: $(VENVS)/full/ready
	$(VENVS)/full/bin/python tests/manual/examples.py

# Everything, with TSB-AD and so on NumPy 1.
test: $(VENVS)/full/ready
	$(call pytest,full,tests)

# The core alone, on NumPy 2 and without TSB-AD, torch, CuPy or Dask.
test-core: $(VENVS)/core/ready
	$(call pytest,core,$(CORE:%=tests/%))

# The same, with each dependency at the minimum version that pyproject.toml declares.
test-lowest: $(VENVS)/lowest/ready
	$(call pytest,lowest,$(CORE:%=tests/%))

lint: $(VENVS)/core/ready
	$(VENVS)/core/bin/ruff check
	$(VENVS)/core/bin/ruff format --check
	$(VENVS)/core/bin/mypy
	$(call lint-imports,$(abspath $(VENVS))/core/bin)

bench: $(VENVS)/bench/ready
	$(VENVS)/bench/bin/python benchmarks/peers.py $(if $(DATA),--data "$(DATA)")

gpu: $(VENVS)/$(CUDA)/ready
	$(VENVS)/$(CUDA)/bin/pytest tests/backends/test_cuda.py
	$(VENVS)/$(CUDA)/bin/python benchmarks/gpu.py

# import-linter reads folders, so it gets a copy in which adapters/ lies where it installs.
define lint-imports
rm -rf build/layout && mkdir -p build/layout && cp -R mmpad_plugin pyproject.toml build/layout
cp -R adapters build/layout/mmpad_plugin && cd build/layout && $(1)/lint-imports --no-cache
endef

# The first line compiles the kernels once, rather than once in each worker.
define pytest
$(VENVS)/$(1)/bin/mmpad demo --scoring profile >/dev/null
$(VENVS)/$(1)/bin/pytest -n $(WORKERS) --maxprocesses 4 --dist loadfile $(2)
endef

NVIDIA_TOOLS = nvidia-cuda-nvrtc-cu12 nvidia-cuda-nvdisasm
needs-demo = -e .
needs-full = -e ".[tsb,dask,test]" $(NVIDIA_TOOLS:%="%; sys_platform == 'linux'")
needs-core = -e ".[docs,test]" "numpy>=2" "import-linter>=2.18" mypy ruff
needs-lowest = -e ".[dask,test]" --constraint $(@D)/minimums.txt
needs-bench = -e . pyscamp quickmp
needs-$(CUDA) = -e ".[$(CUDA),test]"

SETUP = pyproject.toml setup.py constraints.txt $(wildcard adapters/startup/*.*)
install = FORCE_NO_CUDA=1 $(@D)/bin/pip install --quiet --no-compile --constraint constraints.txt

$(VENVS)/%/ready: $(SETUP)
	$(PYTHON) -m venv $(@D)
	$(install) $(needs-$*)
	touch $@

$(VENVS)/lowest/ready: $(SETUP) .ci/lowest.py
	$(OLDEST_PYTHON) -m venv $(@D)
	$(install) --no-deps -e .
	$(@D)/bin/python .ci/lowest.py >$(@D)/minimums.txt
	$(install) $(needs-lowest)
	touch $@
