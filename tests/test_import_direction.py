import runpy

from support import ROOT

violations = runpy.run_path(str(ROOT / "scripts" / "check_imports.py"))["violations"]


def test_imports_against_the_layers_are_found(tmp_path):
    (tmp_path / "core" / "search").mkdir(parents=True)
    lines = [
        "from ..pose import Pose",
        "from ...geo.raster import Raster",
        "from ... import report",
        "import osgeo.gdal",
    ]
    (tmp_path / "core" / "search" / "bad.py").write_text("\n".join(lines))
    assert [line.split()[-1] for line in violations(tmp_path)] == ["geo", "report", "osgeo"]
