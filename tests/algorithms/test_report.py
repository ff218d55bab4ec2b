import html
import re
import shlex

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingOutputHtml, QgsRasterLayer
from scipy import ndimage

from browser import ask
from checking_cases import SHIFTED, misplaced, unrelated
from crossreg.algorithms.shared.command import quote_for_windows
from crossreg.core.geometry import invert, translation
from crossreg.core.progress import SILENT
from crossreg.core.verify.verifier import no_candidate
from crossreg.geo import Extras, NoReliableMatch
from crossreg.geo.registration import pipeline
from crossreg.geo.registration.request import Request
from support import GROUND, qgis_process, texture, write_raster

MARKUP = """<img src=x onerror="document.title='run'"></h1><script>document.title='run'</script> & $(id) 'é'"""


def text_of(page):
    return html.unescape(re.sub(r"<(style|script)>.*?</\1>|<[^>]*>", " ", page.read_text(encoding="utf-8"), flags=re.S))


def test_the_report_works_in_a_browser_and_names_stay_text(run, tmp_path):
    folder = tmp_path / MARKUP.replace("/", "")
    folder.mkdir()
    layers = misplaced(folder)
    named = QgsRasterLayer(str(layers["MOVING"]), MARKUP)
    page = tmp_path / "report.html"
    result = run("register", REFERENCE=layers["REFERENCE"], MOVING=named, OUTPUT=tmp_path / "out.tif", REPORT=page)
    seen = ask(
        page,
        """
        const shown = () => all(".cover").map(cover => cover.offsetWidth / cover.parentNode.offsetWidth);
        const before = shown(), slider = all(".swipe input")[0];
        slider.value = 20;
        slider.dispatchEvent(new Event("input"));
        return {
            title: document.title, heading: all("h1")[0].textContent, first: all("header + *")[0].textContent,
            sections: all("h2").map(heading => heading.textContent), cells: all("td").map(cell => cell.textContent),
            decoded: all("img").map(image => image.naturalWidth), before, after: shown(),
            stacked: all(".swipe").map(swipe => [...swipe.querySelectorAll("img")].map(image => image.width)),
            addresses: all("[src], [href]").map(node => (node.src || node.getAttribute("href")).slice(0, 14)),
            arrows: all(".arrows path").length, labels: all("svg text").map(label => label.textContent),
            overflow: document.documentElement.scrollWidth - innerWidth, scripts: all("script").length,
        };
        """,
    )
    assert seen["title"].startswith("Registration report")
    assert seen["scripts"] == 2  # the page's own, and the one asking
    assert seen["heading"] == f"{MARKUP} on reference"
    assert str(layers["MOVING"]) in seen["cells"]
    lead = r"Within about \S+ m over \d+ % of the overlap\.Registered: .+ moved (\S+) m east and (\S+) m south"
    east, south = re.match(lead, seen["first"]).groups()
    assert (float(east), float(south)) == pytest.approx((222, 381), abs=5)
    assert seen["sections"] == [
        "Remaining error",
        "Before and after",
        "Checkerboard",
        "Tie points",
        "Similarity surface",
        "The correction in words",
        "Layers",
        "Repeat this run",
    ]
    assert min(seen["decoded"]) > 300
    assert set(seen["addresses"]) == {"data:image/png"}
    assert seen["before"] == pytest.approx([0.5, 0.5], abs=0.01)
    assert seen["after"] == pytest.approx([0.2, 0.2], abs=0.01)
    assert all(abs(under - over) <= 1 for under, over in seen["stacked"])
    assert seen["arrows"] > 30
    assert f"RMSE {result['RMSE']:.2f} px" in seen["labels"]
    assert any(label.startswith("CE90 0.") for label in seen["labels"])
    assert seen["overflow"] <= 0


def test_the_command_in_the_report_repeats_the_run(run, tmp_path):
    folder = tmp_path / "it's a $folder; (1)"
    folder.mkdir()
    page, output = folder / "report.html", folder / "out.tif"
    options = {"MODEL": 3, "GRID": 0, "MAX_SHIFT": 900.5, "KEEP_UNVERIFIED": True, "MOVING_BAND": 1}
    first = run("register", **misplaced(folder), **options, OUTPUT=output, REPORT=page)
    program, *arguments = shlex.split(html.unescape(re.search("<pre>(.*)</pre>", page.read_text("utf-8"))[1]))
    assert program == "qgis_process"
    assert {"MODEL=3", "MAX_SHIFT=900.5", "KEEP_UNVERIFIED=true", "MOVING_BAND=1"} <= set(arguments)
    assert "GRID=0" not in arguments
    output.unlink()
    again = qgis_process(tmp_path, *arguments)["results"]
    assert output.exists()
    for name in ("SHIFT_X", "SHIFT_Y", "ROTATION", "SCALE_X"):
        assert again[name] == pytest.approx(first[name], abs=1e-6)


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"MOVING=C:\data\a.tif", r"MOVING=C:\data\a.tif"),
        (r"MOVING=C:\R&D files\a.tif", r'"MOVING=C:\R&D files\a.tif"'),
        ('MOVING=NETCDF:"a b.nc":v', '"MOVING=NETCDF:""a b.nc"":v"'),
        ("OUTPUT=a b\\%PATH%.tif", '"OUTPUT=a b\\\\"^%"PATH"^%".tif"'),
    ],
)
def test_words_are_quoted_for_the_windows_prompt(word, quoted):
    assert quote_for_windows(word) == quoted


def test_a_refusal_leaves_the_report_and_nothing_else(run, tmp_path):
    out = tmp_path / "out"
    outputs = {"OUTPUT": "a.tif", "REPORT": "a.html", "GCPS": "a.points", "TIE_POINTS": "a.gpkg", "TRANSFORM": "a.json"}
    with pytest.raises(QgsProcessingException, match=r"^No reliable match") as refusal:
        run("register", **unrelated(tmp_path), MAX_ROTATION=0, **{name: out / file for name, file in outputs.items()})
    assert [file.name for file in out.iterdir()] == ["a.html"]
    assert str(out / "a.html") in str(refusal.value)
    text = text_of(out / "a.html")
    assert str(refusal.value).split(". ")[0] in text
    assert "Best candidate" in text
    assert "Registered" not in text


def test_a_refusal_without_any_pose_shows_both_layers(tmp_path):
    def finds_nothing(*_):
        raise no_candidate("there was nothing to try")

    page = tmp_path / "report.html"
    request = Request(*unrelated(tmp_path).values(), keep_unverified=True, extras=Extras(report=page))
    with pytest.raises(NoReliableMatch, match="there was nothing to try"):
        pipeline.run(request, finds_nothing, SILENT)
    assert "No reliable match: there was nothing to try." in text_of(page)
    assert page.read_text("utf-8").count("<img") == 2


def test_a_kept_unverified_result_is_not_called_registered(run, tmp_path):
    page = tmp_path / "report.html"
    run("register", **unrelated(tmp_path), MAX_ROTATION=0, KEEP_UNVERIFIED=True, OUTPUT=tmp_path / "a.tif", REPORT=page)
    assert "Unverified, and perhaps entirely wrong" in text_of(page)
    assert "Registered" not in text_of(page)


@pytest.mark.parametrize("name", ["register", "registerdivergence", "registerfeatures", "registerdem", "measure"])
def test_qgis_lists_the_report_in_the_results_viewer(plugin, name):
    algorithm = QgsApplication.processingRegistry().algorithmById(f"crossreg:{name}")
    assert isinstance(algorithm.outputDefinition("REPORT"), QgsProcessingOutputHtml)


@pytest.mark.parametrize(
    ("name", "options", "model"),
    [("registerdivergence", {"MODEL": 1}, "Translation"), ("register", {"MODEL": 4}, "Projective")],
)
def test_other_methods_and_models_get_the_same_report(run, tmp_path, name, options, model):
    run(name, **misplaced(tmp_path), **options, OUTPUT=tmp_path / "out.tif", REPORT=tmp_path / "report.html")
    text = " ".join(text_of(tmp_path / "report.html").split())
    assert re.search(rf"Registered: the layer was moved .* Model {model} .* run crossreg:{name} -- ", text)


def test_the_report_of_two_dems_shows_their_differences(run, tmp_path):
    heights = 500 + 40 * ndimage.gaussian_filter(texture((220, 240), 5), 1)
    reference = write_raster(tmp_path / "reference.tif", heights)
    lies_at = GROUND @ invert(SHIFTED) @ translation(20, 20)
    moving = write_raster(tmp_path / "moving.tif", heights[20:-20, 20:-20] + 6, lies_at)
    page = tmp_path / "report.html"
    run("registerdem", REFERENCE=reference, MOVING=moving, OUTPUT=tmp_path / "out.tif", REPORT=page)
    seen = ask(
        page,
        """
        const section = all("section").find(one => one.firstChild.textContent == "Height differences");
        const middle = image => {
            const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
            canvas.drawImage(image, 0, 0);
            return [...canvas.getImageData(150, 200, 250, 1).data];
        };
        return {
            maps: [...section.querySelectorAll("img")].map(middle),
            curves: section.querySelectorAll("svg path[stroke]").length,
            rows: [...section.querySelectorAll("tbody tr")].map(row => [...row.cells].map(cell => cell.textContent)),
        };
        """,
    )
    before, after = (np.reshape(pixels, (-1, 4)) for pixels in seen["maps"])
    assert before[:, :3].std() > 30
    assert after[:, :3].min() > 235  # the white in the middle of the ramp
    assert seen["curves"] == 2
    (_, *before), (_, *after) = seen["rows"]
    assert float(before[2]) > 6
    assert list(map(float, after)) == pytest.approx([0, 0, 0], abs=0.05)
