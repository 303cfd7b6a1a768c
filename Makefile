VENV ?= .venv
READY := $(VENV)/.ready
export PATH := $(abspath $(VENV))/bin:$(PATH)
export OMP_NUM_THREADS := 1

# Ranks that outnumber the cores must make way while they wait. A test that hangs ends the run.
CROWDED := MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=50 \
	OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
PARALLEL_TESTS := $(VENV)/bin/python -m mpi4py -m pytest -q -x -m parallel -p no:cacheprovider \
	-o faulthandler_timeout=300 -o faulthandler_exit_on_timeout=true

.PHONY: demo test lint docs bench

demo: $(READY)
	@echo "Running demos/locally_degenerate.py. The first run also compiles its kernels."
	@$(VENV)/bin/python demos/locally_degenerate.py

test: $(READY)
	COVERAGE_CORE=sysmon $(VENV)/bin/python -m pytest -q -n 2 --dist loadfile --cov
	$(CROWDED) mpiexec -n 2 $(PARALLEL_TESTS)
	$(CROWDED) mpiexec -n 3 $(PARALLEL_TESTS)

lint: $(READY)
	$(VENV)/bin/python -m ruff check .
	$(VENV)/bin/python -m ruff format --check .
	$(VENV)/bin/python -m mypy

docs: $(READY)
	$(VENV)/bin/python -m sphinx -q -W --keep-going docs docs/_build

bench: $(READY)
	$(VENV)/bin/python -m pip install --quiet "ngsolve>=6.2.2608,<6.3" "ogs>=6.5.9,<6.6"
	$(VENV)/bin/python demos/benchmarks/run.py $(if $(ONLY),--only $(ONLY))

$(READY): pyproject.toml
	@sh .ci/setup $(VENV)
	@touch $@
