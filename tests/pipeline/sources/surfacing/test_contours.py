import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from meshlod.errors import InputError
from meshlod.sources.formats.loni import ucf
from meshlod.sources.formats.reading import SourceFile
from meshlod.sources.options import ReadOptions
from support.neuro_writers import loni_ucf
from support.surface_checks import area, is_closed, topology, volume, winding_numbers


def ring(z, radius=1.0, x=0.0, y=0.0, count=40, stretch=1.0):
    t = np.arange(count) * 2 * np.pi / count
    return np.c_[x + stretch * radius * np.cos(t), y + radius * np.sin(t), np.full(count, float(z))]


def horseshoe(z):
    return np.vstack([ring(z, 3)[3:-2], ring(z, 2)[3:-2][::-1]])


def square(z):
    return np.array([[1, 1, z], [-1, 1, z], [-1, -1, z], [1, -1, z]], float)


def read(levels, **options):
    (shape,) = ucf.read(SourceFile("a.ucf", loni_ucf(levels), ReadOptions(**options)))
    return shape


def mode(shape):
    return shape.notes[0].split()[2]


# Levels, then the pieces and handles of the surface.
STACKS = {
    "cylinder": ([[ring(z)] for z in range(3)], (1, 0)),
    "box": ([[square(0)], [square(2)]], (1, 0)),
    "unequal counts": ([[ring(0, count=7)], [ring(1, count=700)], [square(2)], [ring(3, count=333)]], (1, 0)),
    "poles": ([[ring(0, 0, count=1)], [ring(1)], [ring(2)], [ring(3, 0, count=40)]], (1, 0)),
    "slanting": ([[ring(z, 0.3, x=z)] for z in range(4)], (1, 0)),
    "fork": (
        [[ring(0, stretch=2.5)], *([ring(z, x=-1.5), ring(z, x=1.5, count=23)] for z in (1, 2))],
        (1, 0),
    ),
    "fork beyond the trunk": ([[ring(0, 0.4)], [ring(2, x=-1.5), ring(2, x=1.5)]], (1, 0)),
    "three ways": ([[ring(0, 3)], [ring(1, x=-1.5), ring(1, x=1, y=1.3), ring(1, x=1, y=-1.3)]], (1, 0)),
    "fork that rejoins": (
        [[ring(0, stretch=2.5)], [ring(1, x=-1.5), ring(1, x=1.5)], [ring(2, stretch=2.5)]],
        (1, 1),
    ),
    "two columns": ([[ring(z, x=-1.2), ring(z, x=1.2)] for z in range(3)] + [[ring(3, x=1.2)]], (2, 0)),
    "pipe": ([[ring(z, 2), ring(z, 1, count=17)] for z in range(3)], (1, 1)),
    "sieve": (
        [[ring(z, 4), *(ring(z, 0.5, x, y) for x in (-2, 0, 2) for y in (-1, 1))] for z in (0, 1)],
        (1, 6),
    ),
    "cup": ([[ring(0, 2)], [ring(1, 2), ring(1)], [ring(2, 2), ring(2)]], (1, 0)),
    "cavity in one plane": ([[ring(0, 2)], [ring(1, 2), ring(1)], [ring(2, 2)]], (2, 0)),
    "rod in a pipe": ([[ring(z, 3), ring(z, 2), ring(z, 1)] for z in (0, 1)], (2, 1)),
    "island in one plane": ([[ring(0)], [ring(1), ring(1, x=9)], [ring(2)]], (2, 0)),
    "horseshoe": ([[horseshoe(0)], [horseshoe(1) * [1.1, 1, 1]]], (1, 0)),
    "horseshoe that closes": ([[horseshoe(0)], [ring(1, 3), ring(1, 2)], [ring(2, 3), ring(2, 2)]], (1, 1)),
}


@pytest.mark.parametrize("scrambled", [False, True])
@pytest.mark.parametrize("name", STACKS)
def test_a_stack_is_a_solid_through_its_contours(name, scrambled):
    levels, expected = STACKS[name]
    rng = np.random.default_rng(1)
    if scrambled:
        turn = Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix()
        levels = [
            [
                np.roll(c[:: rng.choice([-1, 1])], rng.integers(40), axis=0) @ turn * 50 + 1000
                for c in level[::-1]
            ]
            for level in levels[::-1]
        ]
    shape = read(levels)
    mesh = shape.mesh()
    assert mode(shape) == "stack"
    assert topology(mesh) == expected
    points = np.concatenate([contour for level in levels for contour in level])
    used = mesh.vertices[np.unique(mesh.faces)]
    assert np.linalg.norm(points[:, None] - used, axis=2).min(axis=1).max() < 1e-4
    probes = rng.uniform(points.min(axis=0) - 0.2, points.max(axis=0) + 0.2, (300, 3))
    assert set(winding_numbers(mesh, probes)) == {0, 1}


@pytest.mark.parametrize(
    ("name", "expected"),
    [("box", 8), ("cylinder", 2 * np.pi), ("pipe", 6 * np.pi), ("slanting", 0.27 * np.pi)],
)
def test_a_stack_has_the_volume_of_its_solid(name, expected):
    assert volume(read(STACKS[name][0]).mesh()) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("seed", range(15))
def test_contours_that_cross_and_touch_still_give_a_closed_surface(seed):
    rng = np.random.default_rng(seed)
    levels = [
        [np.c_[rng.integers(0, 9, (n, 2)), np.full(n, z)] for n in rng.integers(1, 12, rng.integers(1, 5))]
        for z in range(4)
    ]
    assert is_closed(read(levels, ucf_mode="stack").mesh())


def grid_rows(rows=6, columns=9):
    x = np.linspace(0, 4, columns)
    return [[np.c_[x, np.full(columns, y), 0.5 * x]] for y in np.linspace(0, 3, rows)]


def test_open_rows_of_equal_length_are_a_sheet():
    shape = read(grid_rows())
    assert mode(shape) == "sheet"
    assert len(shape.mesh().faces) == 2 * 5 * 8
    assert area(shape.mesh()) == pytest.approx(3 * np.hypot(4, 2))


def test_closed_rows_in_fanning_planes_are_a_sheet_that_wraps():
    section = ring(0, x=4)[:, [0, 2, 1]]
    turns = [Rotation.from_rotvec([0, 0, angle]) for angle in np.linspace(0, 2 * np.pi, 41)]
    shape = read([[turn.apply(section).round(6)] for turn in turns])
    assert mode(shape) == "sheet"
    assert topology(shape.mesh()) == (1, 1)


def test_lone_and_unrelated_curves_are_tubes():
    assert topology(read([[ring(0)]]).mesh()) == (1, 1)
    assert topology(read([[ring(0)[:20]]]).mesh()) == (1, 0)
    assert mode(read([[ring(0)[:20]], [ring(1)[:25]]])) == "tubes"
    assert mode(read([[ring(0)[:20]], [ring(1)[20:]], [ring(2)[5:25]]])) == "tubes"


def test_an_open_curve_among_closed_ones_is_kept_and_reported():
    shape = read([[ring(0)], [ring(1), ring(1, x=5)[:15]], [ring(2)]])
    assert topology(shape.mesh()) == (2, 0)
    assert "1 of 4 contours are open" in shape.notes[1]


def test_the_mode_can_be_set():
    cylinder = STACKS["cylinder"][0]
    assert topology(read(cylinder, ucf_mode="tubes").mesh()) == (3, 3)
    assert area(read(cylinder, ucf_mode="sheet").mesh()) == pytest.approx(4 * np.pi, rel=0.01)
    assert topology(read([[ring(z)[:20]] for z in (0, 1)], ucf_mode="stack").mesh()) == (1, 0)
    uneven = [grid_rows(2, 4)[0], grid_rows(2, 11)[1]]
    assert area(read(uneven, ucf_mode="sheet").mesh()) == pytest.approx(3 * np.hypot(4, 2))
    for name in ("stack", "sheet"):
        with pytest.raises(InputError, match="at least two"):
            read([[ring(0)]], ucf_mode=name).mesh()
