import base64
import re

import numpy as np
import pytest
from hypothesis import given, strategies
from osgeo import gdal

from crossreg.core.geometry import lattice
from crossreg.core.inspection.statistics import Accuracy, spread_evenly
from crossreg.report.charts import Axes, Series, line_chart, ticks
from crossreg.report.page import page, table, tag
from crossreg.report.pictures import png_address


def test_text_is_escaped_wherever_it_is_put():
    text = """<b a='1' b="2">&"""
    curve = Series(text, np.arange(3), np.arange(3))
    written = page(
        text, text, tag("p", text, title=text), table([[text, text]], [text]), line_chart([curve], text, text)
    )
    assert "<b " not in written
    assert '"2"' not in written
    assert written.count("&lt;b a=&#x27;1&#x27; b=&quot;2&quot;&gt;&amp;") == 14


def test_a_file_name_that_is_not_unicode_can_be_written():
    assert tag("p", b"caf\xe9".decode(errors="surrogateescape")).encode() == b"<p>caf?</p>"


def test_gdal_reads_the_picture_back(tmp_path):
    address = png_address(np.array([[0, 0.5, 1], [np.nan, -3, 7]]), ("#ff0000", "#000000", "#0000ff"))
    (tmp_path / "a.png").write_bytes(base64.b64decode(address.split(",")[1]))
    pixels = gdal.Translate("", str(tmp_path / "a.png"), format="MEM", rgbExpand="rgba").ReadAsArray().astype(int)
    assert pixels[3].tolist() == [[255, 255, 255], [0, 255, 255]]
    assert pixels[0, 0] == pytest.approx([255, 0, 0], abs=4)
    assert pixels[2, 0] == pytest.approx([0, 0, 255], abs=4)
    assert pixels[:3, 1, 1:].T.tolist() == [[255, 0, 0], [0, 0, 255]]


@given(strategies.floats(-50, 50), strategies.floats(-6, 6))
def test_ticks_are_few_distinct_and_say_their_values(start, exponent):
    low, high = start * 10**exponent, (start + 1) * 10**exponent
    found = ticks((low, high))
    assert 1 <= len({label for _, label in found}) == len(found) <= 8
    for value, label in found:
        assert float(label.replace("−", "-").replace(",", "")) == pytest.approx(value, abs=(high - low) * 1e-6)
        assert abs(value - (low + high) / 2) <= 0.5001 * (high - low)


def test_larger_values_lie_higher_and_further_right():
    axes = Axes((0, 10), (-1, 1), "x", "y")
    x, y, width, height = axes.area.values()
    assert axes.place(np.array([[0, -1], [10, 1]])).tolist() == [[x, y + height], [x + width, y]]


@pytest.mark.parametrize(("values", "strokes"), [([1, 2, np.nan, 4, 5], 2), ([3] * 5, 1), ([np.nan] * 5, 0)])
def test_a_line_breaks_at_gaps_and_survives_flat_or_empty_data(values, strokes):
    chart = line_chart([Series("s", np.arange(5), np.array(values))], "x", "y")
    assert "nan" not in chart
    assert re.search('<path d="([^"]*)"', chart)[1].count("M") == strokes


def test_accuracy_of_normal_errors_is_as_in_theory():
    errors = np.random.default_rng(0).normal(0, 2, (100_000, 2))
    assert Accuracy.of(errors) == pytest.approx((2 * 1.2533, 2 * 1.4142, 2 * 2.146), rel=0.01)


def test_an_even_selection_is_not_drawn_to_a_crowd():
    spread = lattice(np.arange(5.0), np.arange(5.0)).reshape(-1, 2)
    crowd = np.random.default_rng(0).normal(2, 0.01, (500, 2))
    chosen = np.r_[spread, crowd][spread_evenly(np.r_[spread, crowd], 25)]
    assert sorted(chosen.round().tolist()) == sorted(spread.tolist())
