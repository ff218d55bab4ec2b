import json

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

import uneven
from crossreg.core.geometry import invert, translation
from crossreg.geo import Cancelled, Model, Progress, align_bands, apply, load_transform, register
from support import FIXTURES, GROUND, NIR, RED, SAMPLE, SWIR, band, motion, refused, seen_through, texture, write_raster

APART = SAMPLE / "bands_apart.tif"
INNER = np.s_[..., 30:-30, 30:-30]


def pixels(path):
    return gdal.Open(str(path)).ReadAsArray()


def smoothed(plane):
    return ndimage.gaussian_filter(plane, 1)


def validity(path, number):
    dataset = gdal.Open(str(path))
    return dataset.GetRasterBand(number).GetMaskBand().ReadAsArray() > 0


def test_lenses_are_aligned_and_all_else_is_kept(tmp_path):
    lenses = [motion((40, 30), 1, (1.01, 0.99)), translation(50, 50), motion((62, 45), -0.7, 1.01)]
    planes = [seen_through(band(index), lens) for index, lens in zip((RED, NIR, SWIR), lenses)]
    noise = 100 + 5 * texture((280, 300), 1)
    source = write_raster(tmp_path / "in.tif", np.array([*planes, planes[1] * 2, noise, 0 * noise + 7]).astype("f4"))
    dataset = gdal.Open(str(source), gdal.GA_Update)
    dataset.SetMetadata({"CAMERA": "five lenses"})
    dataset.GetRasterBand(3).SetDescription("=swir")
    dataset.GetRasterBand(3).SetScale(0.5)
    del dataset
    warnings, out = [], tmp_path / "out.tif"
    rows = align_bands(
        source, out, reference_band=2, table=tmp_path / "t.csv", progress=Progress(on_warning=warnings.append)
    )

    assert [row.outcome for row in rows] == ["aligned", "reference", "aligned", "in place", "unmatched", "unmatched"]
    assert (rows[2].shift_x, rows[2].shift_y, rows[2].rotation) == pytest.approx((12, 5, 0.7), abs=0.25)
    assert all(0.05 < row.accuracy < 0.4 for row in rows[:3:2])
    assert [warning[:24] for warning in warnings] == ["Band 5 is kept as it is.", "Band 6 is kept as it is."]
    assert (pixels(out)[[1, 3, 4, 5]] == pixels(source)[[1, 3, 4, 5]]).all()
    for index in (RED, SWIR):
        expected = seen_through(planes[index], invert(lenses[index]) @ lenses[NIR])
        slope, left = np.hypot(*np.gradient(smoothed(expected))), smoothed(pixels(out)[index] - expected)
        assert np.abs(left)[INNER].mean() < 0.2 * slope[INNER].mean()  # pixels
    written = gdal.Open(str(out))
    assert (written.GetGeoTransform()[::3], written.GetMetadata()["CAMERA"]) == (tuple(GROUND[:2, 2]), "five lenses")
    assert (written.GetRasterBand(3).GetDescription(), written.GetRasterBand(3).GetScale()) == ("=swir", 0.5)
    assert '"\'=swir"' in (tmp_path / "t.csv").read_text("utf-8")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.tif", "out.tif", "t.csv"]


@pytest.mark.parametrize(
    ("kind", "extension"),
    [("spare value", "tif"), ("full range", "tif"), ("alpha", "tif"), ("alpha", "vrt"), ("nodata", "img")],
)
def test_the_empty_edge_of_a_moved_band_is_marked(tmp_path, kind, extension):
    planes = pixels(APART)
    if kind in ("full range", "alpha"):
        planes[0, 100, 100:102] = 0, 255
    planes = planes.astype("u2") if kind == "spare value" else planes
    opaque = np.full_like(planes[:1], 255)
    planes = np.concatenate([planes, opaque]) if kind == "alpha" else planes
    source = write_raster(tmp_path / "in.tif", planes, None, nodata=0 if kind == "nodata" else None)
    rows = align_bands(source, out := tmp_path / f"out.{extension}", reference_band=1, model=Model.TRANSLATION)
    assert [(round(row.shift_x), round(row.shift_y)) for row in rows] == [(0, 0), (4, 2), (-3, -5)]
    assert (pixels(out)[0] == planes[0]).all()
    assert (validity(out, 2)[:, :3].any(), validity(out, 3)[:4].any(), validity(out, 2)[INNER].all()) == (
        False,
        False,
        True,
    )
    assert validity(out, 1).all() == (kind in ("spare value", "nodata"))
    assert gdal.Open(str(out)).GetGeoTransform(can_return_null=True) is None or extension == "img"


def test_a_long_chain_follows_the_wavelengths_and_passes_over_dead_bands(tmp_path):
    order, drift = np.random.default_rng(1).permutation(20), 0.2
    planes = np.array(
        [
            seen_through(band(RED) * (19 - n) + band(NIR) * n, translation(100 + drift * n, 100), (110, 110))
            for n in order
        ]
    )
    planes[order == 9] = np.random.default_rng(2).normal(size=(110, 110))
    dataset = gdal.Open(str(write_raster(tmp_path / "cube.tif", planes.astype("f4"))), gdal.GA_Update)
    for number, place in enumerate(order, 1):
        dataset.GetRasterBand(number).SetMetadata({"wavelength": str(400 + 10 * place)})
    del dataset
    rows = align_bands(tmp_path / "cube.tif", tmp_path / "out.tif")
    (reference,) = (place for place, row in zip(order, rows) if row.outcome == "reference")
    assert [place for place, row in zip(order, rows) if row.outcome == "unmatched"] == [9]
    found = [row.shift_x - drift * (place - reference) for place, row in zip(order, rows) if place != 9]
    assert np.abs(found).max() < 0.2


def test_a_lens_that_no_matrix_fits_is_bent_and_its_file_serves_other_captures(tmp_path):
    bent = uneven.distorted(band(SWIR), uneven.lens)
    rows, columns = bent.shape
    capture = write_raster(tmp_path / "a.tif", np.array([band(RED)[:rows, :columns], bent]))
    _, row = align_bands(capture, tmp_path / "a_out.tif", reference_band=1, transform=tmp_path / "camera.json")
    assert row.model == "local"
    assert (
        np.nanmean(np.abs(pixels(tmp_path / "a_out.tif")[1] - band(SWIR)[:rows, :columns])[INNER])
        < 0.15 * band(SWIR).std()
    )
    other = write_raster(tmp_path / "b.tif", 2 * pixels(capture), None)
    apply(other, tmp_path / "camera.json", tmp_path / "b_out.tif")
    np.testing.assert_allclose(pixels(tmp_path / "b_out.tif"), 2 * pixels(tmp_path / "a_out.tif"), rtol=1e-5)


def test_what_cannot_be_done_is_refused_and_leaves_nothing(tmp_path):
    stored, out = FIXTURES / "bands_v1.json", tmp_path / "out.tif"
    apply(APART, stored, tmp_path / "applied.tif")
    assert (
        pixels(tmp_path / "applied.tif")[INNER] == pixels(FIXTURES / "landsat.tif")[:, 90:290, 100:320][INNER]
    ).all()
    (tmp_path / "damaged.json").write_text(json.dumps({**json.loads(stored.read_text()), "bands": [None, 3, None]}))
    for call, words in (
        (lambda: align_bands(SAMPLE / "red.tif", out), "it has only one"),
        (lambda: align_bands(APART, out, reference_band=4), "no image band 4"),
        (lambda: align_bands(tmp_path / "applied.tif", tmp_path / "applied.tif"), "one of the inputs"),
        (lambda: apply(FIXTURES / "landsat.tif", stored, out), "420 × 380 pixels in 3 bands"),
        (lambda: apply(APART, tmp_path / "damaged.json", out), "it is damaged"),
        (lambda: load_transform(stored), "aligns the bands"),
    ):
        with refused(tmp_path, words):
            call()
    fractions = [0]
    with refused(tmp_path, "Cancelled", Cancelled):
        align_bands(APART, out, progress=Progress(fractions.append, is_cancelled=lambda: fractions[-1] > 0.75))


def test_register_warns_only_of_bands_that_lie_apart():
    for moving, count in ((APART, 1), (FIXTURES / "landsat.tif", 0)):
        warnings = []
        register(SAMPLE / "red.tif", moving, keep_unverified=True, progress=Progress(on_warning=warnings.append))
        assert sum("alignbands" in warning for warning in warnings) == count
