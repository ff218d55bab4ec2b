"""Collars, gaps and sentinels that no nodata value marks are masked. Backgrounds that belong to the picture are not."""

import uuid

import numpy as np
import pytest
from osgeo import gdal, gdal_array
from scipy import ndimage

from crossreg.core.errors import NoReliableMatch
from crossreg.core.imaging import collar, pyramid
from crossreg.core.imaging.pair import Limits
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource, Window
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.models.pose import Family
from crossreg.core.progress import SILENT
from support import NIR, RED, SWIR, band, pair_of, texture

SHAPE = (280, 300)
ROWS, COLUMNS = np.indices(SHAPE)
SHAPES = {
    "collar": (np.abs(COLUMNS + ROWS / 4 - 185) > 112) | (np.abs(ROWS - COLUMNS / 4 - 102) > 100),
    "gaps": (ROWS + COLUMNS // 7) % 32 < 5,
    "thin gaps": (ROWS + COLUMNS // 5) % 37 < 1,
    "frame": (np.minimum(ROWS, 279 - ROWS) < 3) | (np.minimum(COLUMNS, 299 - COLUMNS) < 3),
    "ragged clip": np.hypot(ROWS - 140, COLUMNS - 150) + 45 * ndimage.gaussian_filter(texture(SHAPE, 9), 3) > 115,
    "speckled clip": np.hypot(ROWS - 140, COLUMNS - 150) + 25 * texture(SHAPE, 9) > 115,
}


def as_bytes(plane):
    return np.interp(plane, np.percentile(plane, (0, 99.9)), (30, 225)).round().astype("f4")


def as_jpeg(plane):
    path = f"/vsimem/{uuid.uuid4()}.jpg"
    stored = gdal.GetDriverByName("JPEG").CreateCopy(path, gdal_array.OpenArray(plane.astype("u1")))
    try:
        return stored.ReadAsArray().astype("f4")
    finally:
        gdal.Unlink(path)


def filled(plane, where, kind):
    grey = as_bytes(plane[: where.shape[0], : where.shape[1]])
    return {
        "black": lambda: np.where(where, 0, grey),
        "white": lambda: np.where(where, 255, grey),
        "black JPEG": lambda: as_jpeg(np.where(where, 0, grey)),
        "white JPEG": lambda: as_jpeg(np.where(where, 255, grey)),
        "resampled": lambda: ndimage.uniform_filter(np.where(where, 0, 7000 + 20 * grey), 2).round(),
        "-9999": lambda: np.where(where, -9999, grey),
    }[kind]().astype("f4")


KINDS = ("black", "white", "black JPEG", "white JPEG", "resampled", "-9999")
CASES = [
    (shape, kind)
    for shape in SHAPES
    for kind in KINDS
    # Smoothing leaves no flat pixel in gaps and specks of one pixel.
    if shape not in ("thin gaps", "speckled clip") or kind in ("black", "white", "-9999")
]


def masked(pixels):
    return np.isnan(pixels.pyramid.read(0, Window(0, 0, *pixels.pyramid.size))[0])


def test_a_ragged_clip_of_smooth_ground_is_no_drawing():
    where = SHAPES["ragged clip"]
    clipped = filled(ndimage.gaussian_filter(texture(SHAPE, 1), 25), where, "black")
    assert masked(pair_of(clipped, clipped).moving.pixels)[where].all()


@pytest.mark.parametrize(("shape", "kind"), CASES)
def test_a_fill_that_both_rasters_have_is_masked_and_the_ground_is_kept(shape, kind):
    where = SHAPES[shape]
    pair = pair_of(filled(band(RED), where, kind), filled(band(NIR)[::-1], where, kind))
    for image in (pair.reference, pair.moving):
        assert masked(image.pixels)[where].mean() > 0.99
        assert masked(image.pixels)[~ndimage.maximum_filter(where, 9)].mean() < 0.03


@pytest.mark.parametrize("shape", ["collar", "gaps", "ragged clip"])
@pytest.mark.parametrize("kind", ["white", "black JPEG"])
def test_unrelated_rasters_with_one_fill_are_refused(shape, kind):
    pair = pair_of(*(filled(texture(SHAPE, seed), SHAPES[shape], kind) for seed in (1, 2)), Limits(rotation=0, scale=1))
    try:
        refusal = register_automatically(pair, Family.TRANSLATION, SILENT).refusal
    except NoReliableMatch as raised:
        refusal = raised
    assert refusal is not None


@pytest.mark.parametrize(
    ("shape", "kind"),
    [("collar", kind) for kind in KINDS]
    + [
        (shape, kind) for shape in ("gaps", "thin gaps", "frame", "ragged clip") for kind in ("black", "white", "-9999")
    ],
)
def test_fill_is_masked_where_only_an_eighth_of_the_resolution_is_held(monkeypatch, shape, kind):
    monkeypatch.setattr(pyramid, "HELD_PIXELS", 150**2)
    where = np.kron(SHAPES[shape], np.ones((4, 4), bool)) if shape in ("collar", "ragged clip") else None
    if where is None:
        rows, columns = np.indices((1120, 1200))
        where = {
            "gaps": (rows + columns // 7) % 32 < 5,
            "thin gaps": (rows + columns // 5) % 37 < 1,
            "frame": np.pad(np.zeros((1114, 1194), bool), 3, constant_values=True),
        }[shape]
    ground = np.pad(band(RED), ((0, 740), (0, 780)), "symmetric")
    pixels = prepare(ArraySource(filled(ground, where, kind))).without_surround
    assert pixels.pyramid.first_held == 3
    assert masked(pixels)[where].mean() > 0.99
    assert masked(pixels)[~ndimage.maximum_filter(where, 65 if shape in ("collar", "ragged clip") else 5)].mean() < 0.03


def line_map(plane):
    land = ndimage.gaussian_filter(plane, 4) > np.percentile(plane, 45)
    return 255 - 200 * ndimage.gaussian_filter((land ^ ndimage.binary_erosion(land)).astype("f4"), 0.5).round(2)


def coast_map(plane):
    return np.where(ndimage.gaussian_filter(plane, 6) > np.median(plane), 90, 255).astype("f4")


def night_lights(plane):
    glow = ndimage.gaussian_filter(plane, 1.5)
    dim, bright = np.percentile(glow, (88, 99.9))
    return np.where(glow > dim, np.interp(glow, (dim, bright), (5, 63)), 0).round().astype("f4")


@pytest.mark.parametrize("draw", [line_map, coast_map, night_lights, lambda plane: as_jpeg(line_map(plane))])
def test_a_background_keeps_its_edges_and_is_matched_by_them(draw):
    picture = draw(band(SWIR))
    reference, moving = picture[:300, :320], picture[31:331, 44:364]
    pair = pair_of(reference, moving)
    edges = np.hypot(*np.gradient(moving)) > 3
    assert masked(pair.moving.pixels)[edges].mean() < 0.05
    verdict = register_automatically(pair, Family.TRANSLATION, SILENT)
    assert verdict.refusal is None
    assert verdict.pose.matrix[:2, 2] == pytest.approx((44, 31), abs=0.2)


def test_a_sea_is_not_taken_for_the_specks_of_jpeg(monkeypatch):
    picture = coast_map(band(SWIR))
    assert not masked(pair_of(picture, picture).moving.pixels).any()
    monkeypatch.setattr(collar, "MAX_INLETS", 10)
    assert masked(pair_of(picture, picture).moving.pixels).any()


def test_a_collar_around_a_map_is_masked_and_its_paper_is_not():
    where = SHAPES["collar"]
    sheet = np.where(where, 0, line_map(band(SWIR))[:280, :300])
    hidden = masked(pair_of(sheet, sheet).moving.pixels)
    assert hidden[where].all()
    assert hidden[~ndimage.maximum_filter(where, 9)].mean() < 0.02


@pytest.mark.parametrize("nodata", [np.zeros(SHAPE, bool), SHAPES["collar"]], ids=["whole", "inside nodata"])
def test_the_highlights_of_uneven_paper_are_no_fill(monkeypatch, nodata):
    light = ndimage.gaussian_filter(texture(SHAPE, 1), 12)
    paper = np.minimum(250 + 15 * light / light.std(), 252) + np.random.default_rng(0).normal(0, 1.5, SHAPE)
    lines = np.abs(ndimage.gaussian_filter(np.random.default_rng(2).normal(size=SHAPE), 4)) < 0.01
    sheet = np.where(nodata, np.nan, (paper - 180 * ndimage.gaussian_filter(lines * 1.0, 0.7)).clip(0, 255).round())
    assert masked(pair_of(sheet, sheet).moving.pixels)[~nodata].mean() < 0.02
    monkeypatch.setattr(collar, "EXACT", 0.1)
    assert masked(pair_of(sheet, sheet).moving.pixels)[~nodata].mean() > 0.4


def test_the_specks_of_jpeg_do_not_hide_a_white_collar_around_tinted_paper(monkeypatch):
    where = SHAPES["collar"]
    picture = as_jpeg(np.where(where, 255, np.reshape((220, 190, 140), (3, 1, 1)) + 5 * texture(SHAPE, 1)))
    hidden = masked(pair_of(picture, picture).moving.pixels)
    assert (hidden[where].mean() > 0.99, hidden[~where].mean() < 0.1) == (True, True)
    monkeypatch.setattr(collar, "MAX_INLETS", 0)
    assert not masked(pair_of(picture, picture).moving.pixels).any()


@pytest.mark.parametrize("shape", ["collar", "ragged clip"])
def test_a_white_fill_that_jpeg_has_made_uneven_is_no_paper(monkeypatch, shape):
    picture = filled(texture(SHAPE, 1), SHAPES[shape], "white JPEG")
    assert masked(pair_of(picture, picture).moving.pixels)[SHAPES[shape]].mean() > 0.99
    monkeypatch.setattr(collar, "EXACT", 0.99)
    monkeypatch.setattr(collar, "MAX_INLETS", 0)  # which would also find a straight collar
    assert masked(pair_of(picture, picture).moving.pixels)[SHAPES[shape]].mean() < 0.5


def test_a_collar_inside_tagged_nodata_is_found():
    plane = np.pad(filled(band(RED), SHAPES["collar"], "black JPEG"), 20, constant_values=np.nan)
    assert masked(prepare(ArraySource(plane)))[20:-20, 20:-20][SHAPES["collar"]].mean() > 0.99


def test_saturated_pixels_are_data():
    stretched = np.interp(band(NIR), np.percentile(band(NIR), (2, 98)), (0, 255)).round()
    assert masked(prepare(ArraySource(stretched))).mean() < 0.005


@pytest.mark.parametrize("sentinel", [-9999, -32768, 65535, -3.4028235e38, np.inf])
def test_a_sentinel_too_rare_to_be_sampled_is_masked(sentinel):
    plane = band(RED)
    plane[40:42, 40:43] = sentinel
    assert np.array_equal(masked(prepare(ArraySource(plane))), plane == np.float32(sentinel))


@pytest.mark.parametrize("outside", [np.nan, 0.0])
def test_data_between_the_sampled_patches_is_found(outside):
    plane = np.full((2000, 2100), outside, "f4")
    plane[150:220, 150:225] = as_bytes(band(NIR)[:70, :75])
    pixels = prepare(ArraySource(plane))
    assert pixels.tones[0].high == pytest.approx(np.percentile(plane[150:220, 150:225], 99.5), rel=0.1)
    assert not masked(pixels)[165:205, 165:210].any()
