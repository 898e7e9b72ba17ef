# Each target sets up what it needs. ARGS goes to its last command, as in `make demo ARGS=paper`.
PYTHON ?= python3
# A sourced ROS gets an environment of its own, so that it never meets the ROS wheels.
VENV ?= .venv$(if $(ROS_DISTRO),-$(ROS_DISTRO))
BIN := $(VENV)/bin
RECIPE := setup.py package.xml scripts/setup-venv $(wildcard requirements/*.txt)
# Python 3.10's last numpy has stubs that reject sound assignments between arrays.
OLD_NUMPY := --disable-error-code assignment --disable-error-code arg-type
# Two workers at any size of machine: more would starve the nodes that fly in real time.
PYTEST := -m pytest -p xdist --numprocesses 2 --dist worksteal

# A sourced ROS brings pytest plugins that do not load in a current pytest.
export PYTEST_DISABLE_PLUGIN_AUTOLOAD := 1
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
# Inherited from another environment, this would hide the libraries of the ROS wheels.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo picture lint test test-quick test-jazzy test-gazebo test-hitl mutants missions
.PHONY: bench bench-flights bench-cameras bench-people bench-trefoils bench-maps experiments vehicles

demo: $(VENV)/.installed
	$(BIN)/brt demo --ros $(ARGS)

picture: $(VENV)/.installed
	$(BIN)/brt demo --start 22 7.5 -o docs/images/rooms.png
	$(BIN)/python -m benchmarks.figures

test: lint
	$(BIN)/python $(PYTEST) $(ARGS)

test-quick: $(VENV)/.installed-dev
	$(BIN)/python $(PYTEST) -m "not slow" $(ARGS)

test-jazzy: $(VENV)/jazzy/.installed
	$(VENV)/jazzy/bin/python $(PYTEST) test/ros --ignore test/ros/test_demo.py $(ARGS)

mutants: $(VENV)/.installed-dev
	$(BIN)/python test/mutants.py $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy $(if $(wildcard $(VENV)/lib/python3.10),$(OLD_NUMPY))

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

experiments: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.experiments $(ARGS)

vehicles: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.airframe $(ARGS)

bench-flights: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.monitor
	$(BIN)/python -m benchmarks.changes
	$(BIN)/python -m benchmarks.stops
	$(BIN)/python -m benchmarks.live_maps

missions: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.missions $(ARGS)

bench-cameras: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.cameras $(ARGS)

bench-people: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.people $(ARGS)

bench-trefoils: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.trefoils $(ARGS)

bench-maps: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.maps $(ARGS)

# This flies a PX4 that you have started, with the sourced workspace. It sets nothing up.
test-hitl:
	$(PYTHON) test/hitl/main.py $(ARGS)

test-gazebo: $(VENV)/.installed-dev
	scripts/test-gazebo "$(abspath $(BIN))/python" $(ARGS)

$(VENV)/.installed: $(RECIPE)
	@PYTHON="$(PYTHON)" scripts/setup-venv $(VENV)
	@touch $@

$(VENV)/.installed-dev: $(RECIPE)
	@PYTHON="$(PYTHON)" scripts/setup-venv $(VENV) dev
	@touch $(VENV)/.installed $@

$(VENV)/jazzy/.installed: $(VENV)/.installed-dev scripts/setup-jazzy
	@scripts/setup-jazzy $(VENV)
	@touch $@
