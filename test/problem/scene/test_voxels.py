import pickle
from dataclasses import replace

import numpy as np
import pytest
from scenes import box, cubes_of, thicket

from brt_planner import InputError, load_tree, save_tree
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.guidance.voxel_distance import voxel_distances
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.scene.voxels import voxels_about, voxels_of_cells, voxels_of_grid
from brt_planner.tree.tree import Tree, root_of

BOTH = pytest.mark.parametrize("axes", [2, 3])


def counts_in(voxels, shape):
    counts = np.zeros(shape, int)
    for first, end in voxels.boxes:
        counts[tuple(map(slice, first, end))] += 1
    return counts


def distances(points, cubes):
    gaps = np.maximum(cubes[:, 0] - points[:, None], points[:, None] - cubes[:, -1]).clip(0)
    return np.linalg.norm(gaps, axis=2).min(axis=1)


@BOTH
def test_the_boxes_tile_exactly_the_blocked_cells_however_they_are_given(axes):
    blocked = thicket(axes)
    blocked[(0,) * axes] = blocked[(-1,) * axes] = True
    cells = np.argwhere(blocked)
    centres = (0.1 * cells + 0.05 - 700).astype(np.float32)
    for voxels in (
        voxels_of_grid(blocked, 0.1, [0] * axes),
        voxels_of_cells(np.vstack([cells[::-1], cells[:9]]), 0.1, [0] * axes),
        voxels_about(centres, 0.1, axes),
    ):
        assert np.array_equal(counts_in(voxels, blocked.shape), blocked)
        assert len(voxels) < len(cells) / 3
    assert voxels.origin == pytest.approx([-700] * axes, abs=1e-4)
    assert len(voxels_of_grid(np.ones((9,) * axes, bool), 1, [0] * axes)) == 1


@BOTH
def test_centres_off_any_lattice_are_covered_with_their_cubes(axes):
    rng = np.random.default_rng(0)
    centres = rng.uniform(-1, 1, (30, 3))
    scene = Scene(axes, voxels=[voxels_about(centres, 0.2, axes)])
    inside = centres[:, None, :axes] + rng.uniform(-0.099, 0.099, (30, 50, axes))
    assert not scene.distance(inside.reshape(-1, axes), 1).any()


@pytest.mark.parametrize(
    ("centres", "resolution", "words"),
    [
        ([[0, 0, np.nan]], 0.1, "must be finite"),
        ([[0, 0]], 0.1, "rows of at least 3"),
        ([[0, 0, 0]], 0, "greater than 0"),
        ([[0, 0, 0], [1e6, 0, 0]], 0.1, "remove its outliers"),
    ],
)
def test_bad_centres_are_named(centres, resolution, words):
    with pytest.raises(InputError, match=words):
        voxels_about(centres, resolution, 3)


@BOTH
def test_the_index_finds_each_overlap_once(axes):
    rng, blocked = np.random.default_rng(0), thicket(axes)
    blocked[..., :2] = True
    voxels = voxels_of_grid(blocked, 0.1, [-3] * axes)
    low = rng.uniform(-5, 4, (300, axes))
    high = low + rng.exponential(1, low.shape)
    meet = ((voxels.low <= high[:, None]) & (voxels.high >= low[:, None])).all(axis=2)
    query, found = voxels.overlapping(low, high)
    assert sorted(zip(query, found, strict=True)) == [*map(tuple, np.argwhere(meet))]
    assert (np.diff(query) >= 0).all()


@BOTH
def test_distances_and_sweeps_are_to_whole_cubes_and_to_the_other_obstacles(axes):
    rng, blocked = np.random.default_rng(1), thicket(axes)
    plain = scenario_from_document({"model": {"axes": axes}, "obstacles": [box([1, 1], [2, 1.5])]})
    half = np.arange(60).reshape(-1, *[1] * (axes - 1)) < 30
    halves = [
        voxels_of_grid(blocked & part, 0.1, [0] * axes) for part in (half, half & ~half, ~half)
    ]
    scene, cubes = plain.with_cells(*halves).scene, cubes_of(blocked)
    starts = rng.uniform(0, [6, 4, 2][:axes], (120, axes))
    expected = np.minimum(distances(starts, cubes), plain.scene.distance(starts, 1))
    assert scene.distance(starts, 1) == pytest.approx(expected)
    ends = starts + rng.normal(0, 0.3, starts.shape)
    along = (starts + np.linspace(0, 1, 40)[:, None, None] * (ends - starts)).reshape(-1, axes)
    least = scene.distance(along, 0.3).reshape(40, -1).min(axis=0)
    clear_cut = np.abs(least - 0.1) > 0.01
    assert np.array_equal(scene.collides(starts, ends, 0.1)[clear_cut], least[clear_cut] < 0.1)


@BOTH
@pytest.mark.parametrize(("spacing", "slack"), [(0.07, 0), (0.19, 0), (0.33, 0.18)])
def test_the_distance_transform_is_exact_or_errs_on_the_near_side(axes, spacing, slack):
    blocked, ticks = thicket(axes), [-0.5 + i + spacing * np.arange(9 + i) for i in range(axes)]
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    found = voxel_distances(voxels_of_grid(blocked, 0.1, [0] * axes), ticks, spacing, 0.75)
    short = distances(points.reshape(-1, axes), cubes_of(blocked)).clip(max=0.75) - found.ravel()
    assert -1e-6 < short.min() <= short.max() < slack + 1e-6
    assert found.min() < 0.6


@BOTH
def test_cubes_to_draw_are_the_cells_or_fewer_that_cover_them(axes):
    blocked = thicket(axes)
    voxels, centres = voxels_of_grid(blocked, 0.1, [0] * axes), cubes_of(blocked).mean(axis=1)
    assert np.allclose(voxels.cubes(10_000)[0], centres)
    few, side = voxels.cubes(30)
    assert len(few) <= 30
    assert np.abs(centres[:, None] - few).max(axis=2).min(axis=1).max() < side / 2


def test_a_mappers_cells_replace_the_last_and_are_part_of_the_scenario(rooms, tmp_path):
    first, second = (voxels_about([[x, 3, 1]], 0.5, 2) for x in (5, 6))
    seen = rooms.with_cells(first).with_cells(second)
    assert seen.scene.distance(np.array([[5.0, 3]]), 2) == pytest.approx([0.75])
    assert seen.limits is rooms.limits
    assert rooms.fingerprint == seen.with_cells().fingerprint != seen.fingerprint
    assert len(rooms.with_cells(voxels_about([], 0.1, 2)).scene) == len(rooms.scene)
    assert "unknown cells about (6.00, 3.00)" in rooms.with_cells(
        first, replace(second, unknown=True)
    ).scene.name(len(rooms.scene) + 1)
    save_tree(Tree(seen, (root_of(seen),)), tmp_path / "tree.brt")
    for again in load_tree(tmp_path / "tree.brt").scenario, pickle.loads(pickle.dumps(seen)):
        assert again.fingerprint == seen.fingerprint
        assert np.array_equal(again.scene.low, seen.scene.low)
    with pytest.raises(InputError, match="must have 2 axes"):
        rooms.with_cells(voxels_about([[0, 0, 0]], 1, 3))
