# Each target makes the environment that it needs, under .venvs/.
PYTHON ?= python3
VENVS ?= .venvs
# The real series for `make bench`: REAL="LONG.csv WIDE.csv"
REAL ?=
# The extra for `make gpu`: cuda12 or cuda13
CUDA ?= cuda12
CORE = profile detector/test_expected.py detector/test_detector.py detector/test_hard_inputs.py \
	adapters multiview/test_multiview.py evaluation/test_vus.py cli/test_detect_command.py reading

# Only the modules that get imported are compiled, so their bytecode must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-core lint bench gpu

demo: $(VENVS)/demo/ready
	$(VENVS)/demo/bin/mmpad demo

# Everything, with TSB-AD and so on NumPy 1.
test: $(VENVS)/full/ready
	$(call pytest,full,tests)

# The core alone, on NumPy 2 and without TSB-AD, torch, CuPy or Dask.
test-core: $(VENVS)/core/ready
	$(call pytest,core,$(CORE:%=tests/%))

lint: $(VENVS)/core/ready
	$(VENVS)/core/bin/ruff check
	$(VENVS)/core/bin/ruff format --check
	$(VENVS)/core/bin/mypy

bench: $(VENVS)/bench/ready
	$(VENVS)/bench/bin/python benchmarks/peers.py $(if $(REAL),--real $(REAL))

gpu: $(VENVS)/$(CUDA)/ready
	$(VENVS)/$(CUDA)/bin/pytest tests/backends/test_cuda.py
	$(VENVS)/$(CUDA)/bin/python benchmarks/gpu.py

# The first line compiles the kernels once, rather than once in each worker.
define pytest
$(VENVS)/$(1)/bin/mmpad demo --scoring profile >/dev/null
$(VENVS)/$(1)/bin/pytest -n auto --maxprocesses 4 --dist loadfile $(2)
endef

needs-demo = -e .
needs-full = -e ".[tsb,dask,test]" "nvidia-cuda-nvrtc-cu12; sys_platform == 'linux'"
needs-core = -e ".[test]" "numpy>=2" mypy ruff
needs-bench = -e ".[tsb]" pyscamp quickmp
needs-$(CUDA) = -e ".[$(CUDA),test]"

$(VENVS)/%/ready: pyproject.toml setup.py constraints.txt $(wildcard adapters/startup/*.*)
	$(PYTHON) -m venv $(@D)
	FORCE_NO_CUDA=1 $(@D)/bin/pip install --quiet --no-compile --constraint constraints.txt $(needs-$*)
	touch $@
