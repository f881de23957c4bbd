# Each target makes the virtual environment it needs. Only Python 3.11 or later is required.
PYTHON ?= python3

.PHONY: demo test lint lint-web bench-env clean

demo: .venv-demo/installed
	@.venv-demo/bin/vlpd demo

# Each worker takes a run of neighbouring tests, which share fitted maps, and steals when idle.
test: .venv/installed
	.venv/bin/pytest --numprocesses auto --dist worksteal $(PYTEST_ARGS)

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy --strict
	.venv/bin/lint-imports

# The pages' scripts. npx fetches the two checkers once, and keeps them outside the clone.
lint-web:
	cd daemon/vlp_daemon/web && npx --yes @biomejs/biome@2.6.11 ci --error-on-warnings
	cd daemon/vlp_daemon/web && npx --yes --package typescript@7.1.2 tsc

bench-env: .venv/installed
	.venv/bin/pip install --quiet --editable '.[bench]'

clean:
	rm -rf .venv .venv-*

# The demo starts few processes, so compiling every library first would only keep a newcomer waiting.
.venv-demo/installed: WANTED = --no-compile --editable '.[demo]'
.venv/installed: WANTED = --editable '.[test,lint]'
.venv-demo/installed .venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("vlpd needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	@echo "Installing into $(@D), once."
	@$(PYTHON) -m venv $(@D)
	@$(@D)/bin/pip install --quiet --disable-pip-version-check $(WANTED)
	@touch $@
