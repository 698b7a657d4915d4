PYTHON ?= python3
# A folder of public recordings: see benchmarks/scoreboard/README.md.
DATA_FLAG = $(if $(DATA),--data $(DATA))
# Tests with a broker spend much of their time waiting, so even two cores keep three processes going.
TEST_PROCESSES ?= 3
# Between them, these use every library that has a floor.
FLOOR_TESTS = tests/test_detector.py tests/ingest/test_producers.py tests/cli/test_detect.py \
	tests/cli/test_demo.py::test_keep_leaves_the_page_up_and_the_fleet_running \
	tests/files/test_formats.py::test_parquet_keeps_types_and_instants tests/files/test_spreadsheets.py \
	tests/integration/test_logins.py::test_amazons_signer_gives_a_token_for_the_region
COMPILE = from shiftlight._stream import compile_kernels; compile_kernels(); \
	from shiftlight._ingest.precompile import compile_readers; compile_readers()

.PHONY: demo test kernels lint broker scoreboard bench soak stalls floors interop reproduce generated

demo: .venv/.run
	.venv/bin/shiftlight demo

test: kernels
	.venv/bin/pytest -n $(TEST_PROCESSES) --dist worksteal

# Ahead of the tests, or each test process would compile them, inside a test's time limit.
kernels: .venv/.dev
	.venv/bin/python -c "$(COMPILE)"

lint: .venv/.dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

broker: .venv/.dev
	.venv/bin/python -m tests.kafka_broker

scoreboard: .venv/.run
	PATH="$(CURDIR)/.venv/bin:$$PATH" .venv/bin/python -m benchmarks.scoreboard $(DATA_FLAG)

soak: .venv/.dev
	.venv/bin/python -m benchmarks.soak

interop: .venv/.dev
	.venv/bin/python -m benchmarks.interop

stalls: .venv/.dev
	.venv/bin/python -m benchmarks.stalls

# Some tests again, with every library at the oldest release that pyproject.toml allows.
# Two releases of numba that share a cache overwrite each other's kernels, so this one has its own.
floors: export NUMBA_CACHE_DIR = $(CURDIR)/.venv-floors/kernels
floors: .venv-floors/.floors
	.venv-floors/bin/python -c "$(COMPILE)"
	.venv-floors/bin/pytest -p no:cacheprovider $(FLOOR_TESTS)

# ONLY names some of the measurements: see docs/performance.md.
bench: .venv-bench/.bench
	.venv-bench/bin/python -m benchmarks.speed $(ONLY)

reproduce: .venv-bench/.bench
	.venv-bench/bin/python -m benchmarks.reproduce $(DATA_FLAG)

generated: .venv/.dev
	.venv/bin/python deploy/grafana/dashboard.py
	.venv/bin/python docs/schemas/generate.py

.venv/.run: EXTRAS =
.venv/.dev: EXTRAS = [test,lint]
# The peers pin other versions of some libraries, so they get an environment of their own.
.venv-bench/.bench: EXTRAS = [bench]
.venv/.run .venv/.dev .venv-bench/.bench: pyproject.toml
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --editable ".$(EXTRAS)"
	touch $@

.venv-floors/.floors: pyproject.toml
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/python tests/floors.py > $(@D)/floors.txt
	$(@D)/bin/pip install --quiet --no-compile --constraint $(@D)/floors.txt --editable ".[test]"
	touch $@
