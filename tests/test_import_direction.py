import runpy

from support import ROOT

violations = runpy.run_path(str(ROOT / "scripts" / "check_imports.py"))["violations"]


def test_imports_against_the_layers_and_the_order_are_found(tmp_path):
    (tmp_path / "core" / "search").mkdir(parents=True)
    lines = [
        "from ..models.pose import Pose",
        "from ...geo.reading.raster import Raster",
        "from ... import report",
        "import osgeo.gdal",
        "from ..verify.verifier import verify",
    ]
    (tmp_path / "core" / "search" / "bad.py").write_text("\n".join(lines))
    found = [line.split()[-1] for line in violations(tmp_path)]
    assert found == ["geo.reading.raster", "report", "osgeo.gdal", "core.verify.verifier"]


def test_a_circle_is_found(tmp_path):
    (tmp_path / "core").mkdir()
    for name, other in ("ab", "bc", "ca", "da"):
        (tmp_path / "core" / f"{name}.py").write_text(f"def late():\n    from .{other} import thing")
    assert violations(tmp_path) == ["These import each other: core.a core.b core.c"]
