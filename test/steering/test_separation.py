import numpy as np
import pytest
import shapely
from oracle import fan
from scenes import box, cubes_of, thicket

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.scene.voxels import voxels_about, voxels_of_grid
from brt_planner.steering.separation import separate

RADIUS, Z = 0.2, 3.090232306167813
TRIANGLE = [[0, 0], [2, 0.5], [0.5, 1.5]]


def scene_of(*obstacles, axes=2):
    keys = {"model": {"axes": axes}, "vehicle_radius": RADIUS, "risk": {"control": 0.3}}
    return scenario_from_document({**keys, "obstacles": list(obstacles)})


def test_a_plane_leaves_a_step_all_the_distance_that_it_has():
    scenario, rng = scene_of({"polygon": TRIANGLE}), np.random.default_rng(0)
    shortfalls = []
    for start in rng.uniform(-1.5, 3, (150, 2)):
        ends = np.array([start, start + rng.normal(0, 0.2, 2)])
        distance = shapely.LineString(ends).distance(shapely.Polygon(TRIANGLE))
        planes = separate(scenario, ends, 10)
        assert np.linalg.norm(planes.normal) == pytest.approx(1)
        assert planes.offset - RADIUS - (TRIANGLE @ planes.normal[0]).max() == pytest.approx(
            1e-9, rel=1e-3
        )
        if distance > RADIUS:
            shortfalls.append(distance - RADIUS - planes.slack(ends).min())
    assert min(shortfalls) >= 0
    assert np.quantile(shortfalls, 0.9) < 1e-3


@pytest.mark.parametrize("axes", [2, 3])
def test_every_piece_within_reach_lies_behind_a_plane_and_few_planes_do_it(axes):
    rng = np.random.default_rng(axes)
    lows = rng.uniform(-3, 3, (300, axes))
    lows = lows[np.abs(lows[:, 1] + 0.1) > 0.5]
    scenario = scene_of(*(box(low, low + 0.2) for low in lows), axes=axes)
    path = np.outer(np.linspace(-2, 2, 12), np.eye(axes)[0])
    planes, near = separate(scenario, path, 1.0), 0
    assert planes.slack(path).min() > 0
    for step in range(11):
        gaps = np.maximum(np.maximum(lows - path[step + 1], path[step] - lows - 0.2), 0)
        normals, offsets = planes.normal[planes.step == step], planes.offset[planes.step == step]
        for low in lows[np.linalg.norm(gaps, axis=1) <= 1 + RADIUS]:
            assert (normals @ low + 0.2 * normals.clip(0).sum(axis=1) <= offsets - RADIUS).any()
            near += 1
    assert len(planes) < near * (0.5 if axes == 2 else 0.9)


def test_a_wall_of_many_boxes_is_one_plane_and_the_nearest_wall_hides_the_rest():
    bricks = [box([x, y], [x + 0.1, y + 0.1]) for x in np.arange(-1, 1, 0.1) for y in (1.3, 1)]
    path = np.array([[-0.03, 0], [0.04, 0]])
    for covs in (None, np.tile(0.01 * np.eye(2), (2, 1, 1))):
        planes = separate(scene_of(*bricks), path, 2.0, covs)
        assert planes.slack(path) == pytest.approx(np.full((2, 1), 1 - RADIUS))


def test_nothing_within_reach_needs_no_planes():
    path = np.array([[2.0, 0], [2.0, 1]])
    planes = separate(scene_of(box([0, 0], [1, 1])), path, 0.79)
    assert (len(planes), planes.normal.shape, planes.offset.shape) == (0, (0, 2), (0,))
    assert len(separate(scene_of(box([0, 0], [1, 1])), path, 0.81)) == 1


@pytest.mark.parametrize(("axes", "size"), [(2, 2), (3, 2), (3, 3)])
def test_a_plane_that_breaks_the_chance_constraint_is_turned_to_the_best(axes, size):
    scenario, rng = scene_of(box([-1] * size, [0] * size), axes=axes), np.random.default_rng(size)
    normals, turned = np.pad(fan(size), ((0, 0), (0, axes - size))), 0
    for _ in range(12):
        path = rng.uniform(0.3, 0.5, axes) + rng.normal(0, 0.03, (2, axes))
        roots = rng.normal(0, 0.15, (axes, 1)) + rng.normal(0, 0.02, (2, axes, axes))
        covs = roots @ roots.swapaxes(1, 2) / axes

        def margin(planes, path=path, covs=covs):
            return (planes.slack(path) - Z * np.sqrt(planes.variance(covs))).min()

        plain, fitted = separate(scenario, path, 5), separate(scenario, path, 5, covs)
        sigmas = np.sqrt(np.einsum("ni,eij,nj->en", normals, covs, normals))
        fronts = (path @ normals.T - Z * sigmas).min(axis=0)
        best = (fronts + normals.clip(max=0).sum(axis=1)).max() - RADIUS
        support = -fitted.normal[:, :size].clip(max=0).sum()
        assert fitted.offset - RADIUS - support == pytest.approx(1e-9, rel=1e-3)
        assert np.linalg.norm(fitted.normal) == pytest.approx(1)
        if margin(plain) >= 0:
            assert np.array_equal(fitted.normal, plain.normal)
        else:
            turned += 1
            assert margin(fitted) > best - 3e-3
    assert 2 < turned < 11


def test_each_step_of_a_path_has_the_planes_that_it_has_alone():
    scenario = scene_of({"polygon": TRIANGLE}, box([-3, 3], [-2, 4]))
    path = np.array([[-1, -1], [1.5, -1], [3, 0.5], [1, 3], [-1, 2], [-1, 1.5]])
    planes = separate(scenario, path, 1.0)
    for step in range(5):
        alone = separate(scenario, path[step : step + 2], 1.0)
        assert np.array_equal(planes.normal[planes.step == step], alone.normal)


def test_the_plane_that_leads_is_the_one_that_a_step_comes_nearest_to():
    scenario = scene_of(box([-9, 1], [9, 2]), box([0.1, 1.01], [0.2, 1.1]))
    planes = separate(scenario, np.array([[-1.0, -3], [0, 0.5]]), 5.0)
    assert planes.piece.tolist() == [0]


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("turn", [False, True])
def test_every_cube_within_reach_lies_behind_a_plane(axes, turn):
    rng, blocked = np.random.default_rng(axes), thicket(axes)
    scenario = scene_of(box([3, 1], [3.2, 1.2]), axes=axes)
    scenario, cubes = (
        scenario.with_cells(voxels_of_grid(blocked, 0.1, [0] * axes)),
        cubes_of(blocked),
    )
    path = np.linspace([0.2, 0.3, 0.5], [5.8, 3.6, 1.4], 15)[:, :axes] + rng.normal(
        0, 0.1, (15, axes)
    )
    reach, root = rng.uniform(0.3, 0.7, 14), rng.normal(0, 0.1, (axes, 1))
    covs = np.tile(root @ root.T + 1e-4 * np.eye(axes), (15, 1, 1)) if turn else None
    planes, near = separate(scenario, path, reach, covs), 0
    assert 0 in planes.piece
    for step in range(14):
        along = np.linspace(path[step], path[step + 1], 7)[:, None]
        gaps = np.maximum(cubes[:, 0] - along, along - cubes[:, -1]).clip(0)
        within = cubes[np.linalg.norm(gaps, axis=2).min(axis=0) <= reach[step] + RADIUS]
        own, near = planes.step == step, near + len(within)
        behind = (within @ planes.normal[own].T).max(axis=1) <= planes.offset[own] - RADIUS
        assert behind.any(axis=1).all()
    assert len(planes) < near / 5


def test_a_wall_of_voxels_is_one_plane_and_those_out_of_reach_are_none():
    wall = np.array([[x, y] for x in np.arange(-3, 3, 0.2) for y in (1.05, 1.25)])
    scenario = scene_of().with_cells(voxels_about(wall, 0.1, 2))
    path = np.array([[-0.03, 0], [0.04, 0], [0.1, 0]])
    planes = separate(scenario, path, 2.0)
    assert (planes.step.tolist(), planes.piece.tolist()) == ([0, 1], [30, 30])
    assert planes.slack(path) == pytest.approx(np.full((2, 2), 1 - RADIUS - 1e-9), abs=1e-12)
    corner = scene_of().with_cells(voxels_about([[2.05, 2.05]], 0.1, 2))
    assert [separate(corner, 0 * path, reach).piece.size for reach in (2.62, 2.63)] == [0, 2]


def test_a_plane_that_only_the_allowance_breaks_is_turned_too():
    scenario, path = scene_of(box([-1, -1], [0, 0])), np.array([[0.5, 0.2]] * 2)
    covs = np.tile(0.01 * np.array([[1.0, -0.9], [-0.9, 1]]), (2, 1, 1))
    plain = separate(scenario, path, 5, covs)
    spare = (plain.slack(path) - Z * np.sqrt(plain.variance(covs))).min()
    for share, turns in (0.9, False), (1.1, True):
        planes = separate(scenario, path, 5, covs, lambda _, share=share: share * spare)
        assert np.array_equal(planes.normal, plain.normal) != turns
