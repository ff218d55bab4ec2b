import doctest
import inspect

import numpy as np
import pytest

import uneven
from crossreg import geo
from crossreg.core.geometry import transform, translation
from crossreg.geo.common.signatures import documented_arguments
from support import RED, SAMPLE, SWIR, band, motion, seen_through, texture

PUBLIC = {name: getattr(geo, name) for name in geo.__all__}
FUNCTIONS = [thing for thing in PUBLIC.values() if inspect.isfunction(thing)]
PAIR = SAMPLE / "red.tif", SAMPLE / "nir_misplaced.tif"


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_each_parameter_is_documented_and_the_example_runs(function, beside_the_sample):
    assert [argument.name for argument in documented_arguments(function) if not argument.meaning] == []
    if function is geo.register_xarray:
        pytest.importorskip("xarray")
    example = doctest.DocTestParser().get_doctest(function.__doc__, dict(PUBLIC), function.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: geo.register(*PAIR, model=9), "'model' cannot be 9. Give one of Model.AUTOMATIC"),
        (lambda: geo.register(*PAIR, model="affine"), "'model' cannot be this str"),
        (lambda: geo.register(np.zeros((50, 50)), PAIR[1]), "'reference' cannot be this ndarray"),
        (lambda: geo.register(*PAIR, limits={"max_shift": 3}), "Give a SearchLimits or None"),
        (lambda: geo.similarity_surface(*PAIR, measures=[0, 99]), "'measures' cannot be 99"),
        (lambda: geo.Output("out.tif", resampling=17), "'resampling' cannot be 17"),
        (lambda: geo.Layer("in.tif", band=1.5), "Give a whole number or None"),
        (lambda: geo.SearchLimits(max_shift="far"), "'max_shift' cannot be this str"),
        (lambda: geo.register_arrays(np.zeros(90), np.zeros((50, 50))), "the reference array, of shape"),
    ],
)
def test_bad_arguments_are_input_errors(call, words):
    with pytest.raises(geo.InputError, match=words):
        call()


def test_numbers_serve_for_options_and_a_result_fits_on_a_screen():
    result = geo.register(PAIR[0], geo.Layer(PAIR[1], band=1.0, nodata=[0]), model=3, keep_unverified=0)
    assert result.transform.model is geo.Model.AFFINE
    assert len(repr(result)) < 700


def test_arrays_are_registered_in_scikit_images_coordinates():
    true = motion((40, 35), 20, 1.2)
    moving = np.ma.masked_invalid(np.dstack([seen_through(band(index), true) for index in (RED, SWIR)]))
    result = geo.register_arrays(band(RED), moving)
    points = np.array([[50.0, 60], [200, 180]])
    expected = transform(translation(-0.5, -0.5) @ true @ translation(0.5, 0.5), points)
    assert result.forward(points) == pytest.approx(expected, abs=0.1)
    assert transform(result.matrix, points) == pytest.approx(expected, abs=0.1)
    assert (result.verified, result.accuracy < 0.4, len(repr(result)) < 700) == (True, True, True)
    warped = result.warp(moving)
    assert warped.shape == (*band(RED).shape, 2)
    assert 0.5 < np.isfinite(warped).mean() < 0.9
    assert np.nanmedian(np.abs(warped[..., 0] - band(RED))) < 0.1 * band(RED).std()


def test_arrays_bend_and_are_refused_as_files_are():
    result = geo.register_arrays(band(RED), uneven.distorted(band(SWIR), uneven.crease))
    expected = uneven.true_places(uneven.CHECK, uneven.crease) - 0.5
    assert np.abs(result.forward(uneven.CHECK - 0.5) - expected).mean() < 0.3
    with pytest.raises(geo.NoReliableMatch):
        geo.register_arrays(texture((99, 99), 1), texture((99, 99), 2), limits=geo.SearchLimits(None, 0, 1))
