import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crossreg.core.geometry import decompose, invert, rotation, scaling, translation
from crossreg.core.models.displacement import DisplacementField
from crossreg.core.models.pose import Family, Pose, fit_pose
from support import motion

POINTS = np.random.default_rng(0).uniform(0, 300, (40, 2))
shifts, angles, scales = st.floats(-500, 500), st.floats(-179, 179), st.floats(0.4, 2.5)


@st.composite
def poses(draw, model):
    turned, stretched = model >= Family.SIMILARITY, model >= Family.AFFINE
    scale = draw(scales) if turned else 1
    matrix = motion((draw(shifts), draw(shifts)), draw(angles) * turned, (scale, draw(scales) if stretched else scale))
    if model is Family.PROJECTIVE:
        matrix = matrix @ [[1, 0, 0], [0, 1, 0], [draw(st.floats(-5e-4, 5e-4)), draw(st.floats(-5e-4, 5e-4)), 1]]
    bend = None
    if model is Family.LOCAL:
        coefficients = np.random.default_rng(draw(st.integers(0, 99))).uniform(-8, 8, (2, 20, 20))
        bend = DisplacementField(translation(-600, -600) @ scaling(80), coefficients)
    return Pose(matrix, model, bend)


@given(st.sampled_from(list(Family)).flatmap(poses))
def test_backward_undoes_forward(pose):
    np.testing.assert_allclose(pose.backward(pose.forward(POINTS)), POINTS, atol=1e-5)
    np.testing.assert_allclose(invert(pose.matrix), np.linalg.inv(pose.matrix), atol=1e-8)


@given(st.sampled_from(list(Family)[:4]).flatmap(poses))
def test_fitting_exact_points_recovers_the_pose(pose):
    fitted = fit_pose(pose.family, POINTS, pose.forward(POINTS))
    np.testing.assert_allclose(fitted.forward(POINTS), pose.forward(POINTS), atol=1e-3)


@given(angles, scales, scales)
def test_decomposing_gives_the_scales_applied_before_the_rotation(angle, scale_x, scale_y):
    linear = (rotation(angle) @ scaling(scale_x, scale_y))[:2, :2]
    assert decompose(linear) == pytest.approx((scale_x, scale_y, angle), abs=1e-9)


def test_a_bend_is_a_cubic_b_spline_that_ends_at_zero():
    coefficients = np.zeros((2, 3, 4))
    coefficients[:, 1, 2] = 36, -72
    bend = DisplacementField(translation(100, 200) @ scaling(10), coefficients)
    offsets = bend.offsets(np.array([[120, 210], [130, 210], [130, 220], [140, 210], [-1e9, 5.0]]))
    np.testing.assert_allclose(offsets, [[16, -32], [4, -8], [1, -2], [0, 0], [0, 0]], atol=1e-9)
