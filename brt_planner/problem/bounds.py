"""The largest inputs that are read. Each is well above real use, and listed in docs/scenario.md."""

HORIZON = 500
DELAY_STEPS = 100
STATE_SIZE = 32
NODES = 50_000
SEED = 2**63 - 1
HALF_SPACES = 200
OBSTACLES = 10_000
POLYGON_CORNERS = 2_000
MAP_PIXELS = 50_000_000
MAP_RUNS = 1_000_000
YAML_BYTES = 4 * 2**20
YAML_DEPTH = 16
YAML_VALUES = 250_000
QUERY_FILE_BYTES = 256 * 2**20
QUERY_BYTES = 2**20
TREE_BYTES = 512 * 2**20
TREE_HEADER_BYTES = 32 * 2**20
FLIGHTS = 10_000_000
QUERIES = 1_000_000
JOBS = 1024

#: No state or variance is this large, and squares of such numbers still fit a float.
LARGEST_VALUE = 1e12
