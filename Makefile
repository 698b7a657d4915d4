PYTHON ?= python3
# A folder of public recordings: see benchmarks/scoreboard/README.md.
DATA_FLAG = $(if $(DATA),--data $(DATA))
FLOOR_TESTS = tests/cli/test_detect.py tests/cli/test_demo.py tests/test_detector.py tests/ingest/test_producers.py

.PHONY: demo test lint broker scoreboard bench soak stalls floors interop reproduce generated

demo: .venv/.run
	.venv/bin/shiftlight demo

# Kernels first, or each test process would compile them.
test: .venv/.dev
	.venv/bin/python -c "from shiftlight._stream import compile_kernels; compile_kernels()"
	.venv/bin/python -c "from shiftlight._ingest.precompile import compile_readers; compile_readers()"
	.venv/bin/pytest -n 2 --dist worksteal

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

# The quicker tests again, with every library at the oldest release that pyproject.toml allows.
floors: .venv-floors/.floors
	.venv-floors/bin/pytest -n 2 --dist worksteal $(FLOOR_TESTS)

bench: .venv-bench/.bench
	.venv-bench/bin/python -m benchmarks.speed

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
	$(@D)/bin/pip install --quiet --constraint $(@D)/floors.txt --editable ".[test]"
	touch $@
