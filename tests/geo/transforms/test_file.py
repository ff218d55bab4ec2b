import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crossreg.core.models.displacement import DisplacementField
from crossreg.core.models.heights import HeightCorrection
from crossreg.core.models.pose import Family, Pose
from crossreg.geo import InputError, Model, Transform, load_transform
from crossreg.geo.placement.grid import RasterGrid
from crossreg.geo.transforms.file import from_json, to_json
from support import FIXTURES, motion

AFFINE = FIXTURES / "transform_v1_affine.json"
numbers = st.floats(-1e7, 1e7)
sizes = st.integers(1, 10**6)
grids = st.one_of(
    st.builds(RasterGrid, sizes, sizes),
    st.builds(
        RasterGrid,
        sizes,
        sizes,
        geotransform=st.tuples(numbers, st.just(0.1), st.just(0.0), numbers, st.just(0.0), st.just(-0.3)),
    ),
    st.builds(RasterGrid, sizes, sizes, gcps=st.tuples(*[st.tuples(*[numbers] * 4)] * 3)),
    st.builds(RasterGrid, sizes, sizes, rpc=st.just({"LINE_OFF": "12.5"})),
)
heights = st.none() | st.builds(HeightCorrection, numbers, st.tuples(numbers, numbers), st.tuples(numbers, numbers))


@given(grids, grids, heights, st.tuples(numbers, numbers), st.floats(-180, 180), st.booleans())
def test_json_round_trip_is_exact(reference, moving, height, shift, angle, local):
    bend = DisplacementField(motion(scale=30), np.random.default_rng(0).normal(size=(2, 4, 5))) if local else None
    pose = Pose(motion(shift, angle), Family.LOCAL if local else Family.SIMILARITY, bend)
    back = from_json(to_json(Transform("", pose, reference, moving, height)))
    points = np.array([[1.5, 2.5], [-4000, -4000.0]])
    np.testing.assert_array_equal(back.forward(points), pose.forward(points))
    assert (back.reference, back.moving, back.pose.family) == (reference, moving, pose.family)
    assert (back.heights and vars(back.heights)) == (height and vars(height))


def test_version_1_files_keep_their_meaning():
    affine = load_transform(AFFINE)
    assert affine.model is Model.AFFINE
    assert "UTM zone 17N" in affine.crs
    assert affine.moving.geotransform == (700000, 30, 0, 3960000, 0, -30)
    np.testing.assert_allclose(affine.forward(np.array([[700000.0, 3960000]])), [[700240, 3959820]])

    local = load_transform(FIXTURES / "transform_v1_local.json")
    # On the one coefficient that is not zero, a cubic B-spline has 4/9 of its value.
    np.testing.assert_allclose(local.backward(np.array([[200.0, -100]])), [[204 / 2, -108 / 2]])
    assert local.heights.at(np.array([110.0, -30])) == pytest.approx(-2.5 + 0.1 - 0.4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_opens_as_windows_editors_save_it(tmp_path, encoding):
    (tmp_path / "t.json").write_bytes(AFFINE.read_text().replace("\n", "\r\n").encode(encoding))
    np.testing.assert_array_equal(load_transform(tmp_path / "t.json").pose.matrix, load_transform(AFFINE).pose.matrix)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "format version 4.*Upgrade"),
        ({"version": "1"}, "damaged.*version"),
        ({"format": "other"}, "not a CrossReg transform"),
        ({"model": "rubber"}, "damaged.*model"),
        ({"model": "local"}, "damaged.*local"),
        ({"matrix": [[1, 0], [0, 1]]}, "damaged.*matrix"),
        ({"matrix": [[1, 0, 0], [0, 1], [0, 0, 1]]}, "damaged.*matrix"),
        ({"matrix": [[1, 0, "0"], [0, 1, 0], [0, 0, 1]]}, "damaged.*matrix"),
        ({"matrix": [[1, 0, float("nan")], [0, 1, 0], [0, 0, 1]]}, "damaged.*matrix"),
        ({"matrix": [[0, 0, 0]] * 3}, "cannot be inverted"),
        ({"crs": "some/file.prj"}, "damaged.*crs"),
        ({"crs": "PROJCRS[broken"}, "damaged.*crs"),
        ({"moving": {}}, "damaged.*size"),
        ({"vertical": {"offset": 1}}, "damaged.*origin"),
    ],
)
def test_a_damaged_or_later_file_is_named_with_its_fault(tmp_path, change, message):
    (tmp_path / "kept.json").write_text(json.dumps({**json.loads(AFFINE.read_text()), **change}))
    with pytest.raises(InputError, match=f"'kept.json'.*{message}"):
        load_transform(tmp_path / "kept.json")


@pytest.mark.parametrize("content", [b"", AFFINE.read_bytes()[:300], b"II*\x00\xff\xfe", b"[" * 10**5])
def test_something_that_is_not_json(tmp_path, content):
    (tmp_path / "t.json").write_bytes(content)
    with pytest.raises(InputError, match="not valid JSON"):
        load_transform(tmp_path / "t.json")


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"Cannot open the transform file 'gone\.json'"):
        load_transform(tmp_path / "gone.json")


def test_a_version_2_file_keeps_its_meaning():
    stored = load_transform(FIXTURES / "transform_v2.json")
    to_map, to_pixels = stored.pixel_maps(stored.moving)
    assert to_map(np.array([[150.0, 50]]))[0] == pytest.approx((705_000 + 100 + 240, 3_957_550 - 180))
    assert to_pixels(np.array([[705_340.0, 3_957_370]]))[0] == pytest.approx((150, 50))
    assert (stored.height_units.factor, stored.heights.offset) == (0.3048, -2)
