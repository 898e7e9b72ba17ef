"""The largest inputs that are read. Each is well above real use, and the manual lists them."""

#: Steps in `horizon`. An unstable A may grow 10¹² times over them.
HORIZON = 500
#: Steps in `model.lag`, and in each delay.
DELAY_STEPS = 100
#: States, controls, noises or measurements.
STATE_SIZE = 32
#: Nodes in a tree.
NODES = 50_000
#: Entries of `sites`.
SITES = 64
#: `tree.noise_scale`.
NOISE_SCALE = 100
#: A random seed.
SEED = 2**63 - 1
#: Rows of `limits.state`, and of `limits.control`.
HALF_SPACES = 200
#: Entries of `obstacles`.
OBSTACLES = 10_000
#: Waypoints of one route.
WAYPOINTS = 1_000
#: Tracks at one time.
TRACKS = 1_000
#: Corners of a polygon or a face.
POLYGON_CORNERS = 2_000
#: Pixels of a Nav2 map.
MAP_PIXELS = 50_000_000
#: Runs of blocked cells along its rows.
MAP_RUNS = 1_000_000
#: The file of a 3D map.
MAP_FILE_BYTES = 256 * 2**20
#: Points of a cloud or a mesh.
CLOUD_POINTS = 10_000_000
#: Triangles of a mesh.
MESH_TRIANGLES = 5_000_000
#: Cells that its triangles touch, in sum.
MESH_CELLS = 20_000_000
#: Nodes of an OctoMap.
OCTOMAP_NODES = 30_000_000
#: Cells in the box about it.
OCTOMAP_CELLS = 200_000_000
#: Cells across a cloud or a mesh.
VOXEL_SPAN = 500_000
#: Boxes of blocked cells, once neighbours are merged.
VOXEL_BOXES = 3_000_000
#: A YAML file.
YAML_BYTES = 4 * 2**20
#: Levels of its nesting.
YAML_DEPTH = 16
#: Its values, with aliases expanded.
YAML_VALUES = 250_000
#: A file of queries.
QUERY_FILE_BYTES = 256 * 2**20
#: One query, or a CSV file of waypoints.
QUERY_BYTES = 2**20
#: A tree file, unpacked.
TREE_BYTES = 512 * 2**20
#: The scenario in it.
TREE_HEADER_BYTES = 32 * 2**20
#: `--flights`.
FLIGHTS = 10_000_000
#: Lines in a file of queries.
QUERIES = 1_000_000
#: `--jobs`.
JOBS = 1024
#: Any number. No state or variance is this large, and its square still fits a float.
LARGEST_VALUE = 1e12
