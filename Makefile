PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
MARKS ?= not long and not slow

.PHONY: install quickstart head lint test test-science test-slow benchmark docs picture format

install: $(INSTALLED)

# Without compiled bytecode, every Ray worker spends seconds more on its imports.
$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint constraints.txt --editable '.[dev]'
	$(BIN)/unilocpro doctor
	touch $@

quickstart: install
	$(BIN)/unilocpro run quickstart

# Ray asks cloud metadata addresses where it runs unless its home has ray_bootstrap_config.yaml, and reports
# the opt-out from usage reports unless their address is unusable.
head: install
	$(BIN)/ray get-auth-token --generate >/dev/null
	mkdir -p runs/ray-home && echo '{}' >runs/ray-home/ray_bootstrap_config.yaml
	RAY_AUTH_MODE=token RAY_AUTH_TOKEN_PATH="$(HOME)/.ray/auth_token" HOME="$(CURDIR)/runs/ray-home" \
	RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=off RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 \
	UNILOCPRO_HOME="$(CURDIR)/runs" PATH="$(CURDIR)/$(BIN):$$PATH" \
	$(BIN)/ray start --head --block --dashboard-host 127.0.0.1

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A run spends most of its time starting, on one core, so two test processes nearly halve the time.
test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m "$(MARKS)"

test-science: install
	$(BIN)/pytest tests/radio tests/maps tests/motion tests/belief tests/dissimilarity tests/twin tests/metrics

test-slow: install
	$(BIN)/pytest -m slow

benchmark: quickstart
	$(BIN)/python -m benchmarks

docs: install
	$(BIN)/python -m scripts.settings_page >docs/settings.md

picture: install
	$(BIN)/unilocpro run walks
	$(BIN)/python -m scripts.readme_picture runs/walks docs/result.png

format: install
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .
