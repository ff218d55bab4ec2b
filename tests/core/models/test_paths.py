import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from crossreg.core.geometry import transform
from crossreg.core.models.paths import Path, follow
from support import motion


def path(*points, **options):
    return Path(np.array([(*point, 0, 0)[:4] for point in points], float), **options)


def bump(points):
    """Lifts the ground around x = 130 by 3, and leaves the rest."""
    return points + np.c_[np.zeros(len(points)), 3 * np.exp(-(((points[:, 0] - 130) / 10) ** 2))]


def on_arcs(vertices, count=400):
    """Points along a string of arcs, from each arc's centre and angles."""
    points = []
    for a, m, b in zip(vertices[:-2:2, :2], vertices[1::2, :2], vertices[2::2, :2]):
        centre = np.linalg.solve(2 * np.array([m - a, b - a]), [m @ m - a @ a, b @ b - a @ a])
        start, middle, end = (np.arctan2(*(point - centre)[::-1]) for point in (a, m, b))
        turn = (end - start) % (2 * np.pi)
        angles = start + np.linspace(0, turn if (middle - start) % (2 * np.pi) < turn else turn - 2 * np.pi, count)
        points.append(centre + np.hypot(*(a - centre)) * np.c_[np.cos(angles), np.sin(angles)])
    return np.concatenate(points)


def test_a_long_line_gets_vertices_only_at_a_small_bump_with_z_and_m_interpolated():
    (line,) = follow([path((0, 0, 0, 7), (1000, 0, 100, 9))], bump, 0.05, detail=5)
    x = np.linspace(0, 1000, 5000)
    assert np.abs(np.interp(x, *line[:, :2].T) - bump(np.c_[x, 0 * x])[:, 1]).max() < 0.06
    assert (line[:, 0] > 200).sum() <= 3
    np.testing.assert_allclose(line[:, 2:], np.c_[line[:, 0] / 10, 7 + line[:, 0] / 500])


def test_neighbours_get_the_same_vertices_on_a_shared_edge():
    there, back = follow([path((3.3, 1), (417, 29)), path((417, 29), (3.3, 1))], bump, 0.05, detail=5)
    assert len(there) > 10
    np.testing.assert_array_equal(there, back[::-1])


@given(st.floats(-180, 180), st.floats(0.3, 3))
def test_a_similarity_adds_no_vertex_to_lines_arcs_or_circles(angle, scale):
    matrix = motion((5, -8), angle, scale)
    paths = [
        path((0, 0), (0, 0), (90, 40)),
        path((0, 0), (10, 30), (90, -40), (100, -40), (120, -40), circular=True),
        path((0, 0), (50, 0), (0, 0), circular=True),
        path((4, 4)),
    ]
    for before, after in zip(paths, follow(paths, lambda points: transform(matrix, points), 0.01)):
        np.testing.assert_allclose(after[:, :2], transform(matrix, before.vertices[:, :2]))


@pytest.mark.parametrize(
    ("vertices", "angles"),
    [
        (((100, 0), (-100, 0), (100, 0)), (0, 360)),
        (((100, 0), (60, -80), (0, 100)), (0, -270)),
        (((100, 0), (80, 60), (0, 100)), (0, 90)),
    ],
)
def test_a_stretched_arc_becomes_arcs_along_its_ellipse(vertices, angles):
    (arcs,) = follow([path(*vertices, circular=True)], lambda points: points * (1.5, 1), 0.05)
    along = np.radians(np.linspace(*angles, 40_000))
    ellipse, drawn = np.c_[150 * np.cos(along), 100 * np.sin(along)], on_arcs(arcs, 4000)
    assert len(arcs) % 2 == 1
    assert cKDTree(ellipse).query(drawn)[0].max() < 0.07
    assert cKDTree(drawn).query(ellipse)[0].max() < 0.07


def test_a_tear_ends_the_halving():
    (line,) = follow([path((0, 0), (100, 0))], lambda points: points + (points[:, :1] > 33.3) * (0, 50), 0.05)
    assert 2 < len(line) < 20
