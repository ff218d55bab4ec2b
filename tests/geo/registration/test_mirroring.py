"""Scans that show the ground from the back."""

import numpy as np
import pytest

from crossreg import geo
from crossreg.core.geometry import transform
from crossreg.core.methods.features.sift import has_sift
from placements import grid_of
from support import GROUND, RED, SWIR, band, texture, write_raster

CHIP = band(SWIR)[60:260, 80:300]
CORNER = transform(GROUND, np.array([80.0, 60]))


@pytest.mark.parametrize(
    ("method", "flip", "corner"),
    [
        ("register", np.fliplr, (220, 0)),
        ("register", np.flipud, (0, -200)),
        ("register_features", np.transpose, (0, 0)),
    ],
)
def test_a_mirrored_scan_is_turned_the_right_way_round(tmp_path, method, flip, corner):
    if method == "register_features" and not has_sift():
        pytest.skip("OpenCV is not available")
    reference, scan = (
        write_raster(tmp_path / "map.tif", band(RED)),
        write_raster(tmp_path / "scan.tif", flip(CHIP), None),
    )
    extras, warnings = geo.Extras(tmp_path / "t.json", report=tmp_path / "r.html"), []
    progress = geo.Progress(on_warning=warnings.append)
    result = getattr(geo, method)(reference, scan, tmp_path / "out.tif", extras=extras, progress=progress)
    assert (result.scale_x, result.scale_y) == pytest.approx((-30, 30), rel=0.01)
    assert geo.load_transform(tmp_path / "t.json").forward(np.array([corner], float))[0] == pytest.approx(
        CORNER, abs=15
    )
    assert np.diag(grid_of(tmp_path / "out.tif").matrix)[:2] == pytest.approx((30, -30), rel=0.01)
    assert geo.measure(reference, tmp_path / "out.tif").rmse_pixels < 0.5
    assert any("mirror image" in warning for warning in warnings)
    assert "was mirrored" in (tmp_path / "r.html").read_text()


def test_a_dem_that_was_saved_upside_down(tmp_path):
    heights = 500 + 20 * texture((150, 150), 3)
    old, new = write_raster(tmp_path / "old.tif", heights), write_raster(tmp_path / "new.tif", heights[::-1] + 2, None)
    result = geo.register_dem(old, new)
    assert (result.scale_x, result.shift_z, result.after.rms) == pytest.approx((-30, -2, 0), abs=0.1)


def test_a_georeferenced_raster_is_not_tried_mirrored(tmp_path):
    layers = write_raster(tmp_path / "a.tif", CHIP), write_raster(tmp_path / "b.tif", CHIP[:, ::-1])
    with pytest.raises(geo.NoReliableMatch):
        geo.register(*layers, limits=geo.SearchLimits(max_rotation=0, max_scale=1))
