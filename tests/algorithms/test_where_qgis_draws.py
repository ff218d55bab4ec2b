"""The shift is the one that the map shows."""

import json
from pathlib import Path

import pytest
from qgis.core import QgsCoordinateReferenceSystem, QgsProcessingContext, QgsProject, QgsRasterLayer

from crossreg.core.geometry import translation
from crossreg.geo.reading.raster import Raster
from placements import write_rpcs
from support import CRS, GROUND, RED, band, write_raster

CUSTOM = "+proj=tmerc +lon_0=-81 +k=0.9996 +x_0=500001 +ellps=GRS80 +units=m"


def test_rpcs_are_read_at_the_height_that_qgis_draws_them_at(tmp_path):
    path = write_rpcs(write_raster(tmp_path / "scene.tif", band(RED), None), GROUND, height=1800)
    outline, drawn = Raster(path, "moving").grid.outline(), QgsRasterLayer(str(path)).extent()
    assert (outline[:, 0].min(), outline[:, 1].max()) == pytest.approx((drawn.xMinimum(), drawn.yMaximum()), abs=1e-4)


@pytest.mark.parametrize("algorithm", ["register", "measure", "registerstack"])
@pytest.mark.parametrize(
    ("own", "map_crs", "shift"), [("EPSG:26917", CRS, 90), (CUSTOM, "", 90), ("EPSG:26917", "EPSG:3857", 0)]
)
def test_the_projects_datum_transformation_counts_where_the_map_uses_it(run, tmp_path, algorithm, own, map_crs, shift):
    reference = write_raster(tmp_path / "reference.tif", band(RED))
    moving = write_raster(tmp_path / "moving.tif", band(RED), translation(-90, 0) @ GROUND, own)
    project, context = QgsProject(), QgsProcessingContext()
    project.setCrs(QgsCoordinateReferenceSystem(map_crs))
    chosen, ends = project.transformContext(), [QgsRasterLayer(str(path)).crs() for path in (reference, moving)]
    chosen.addCoordinateOperation(*ends, "+proj=affine +xoff=-90")
    project.setTransformContext(chosen)
    context.setProject(project)
    output = tmp_path / {"register": "out.tif", "measure": "out.gpkg", "registerstack": "out"}[algorithm]
    layers = {"REFERENCE": reference, "MOVING": [str(moving)] if algorithm == "registerstack" else moving}
    result = run(algorithm, context=context, **layers, OUTPUT=output)
    if algorithm == "registerstack":
        result = {"SHIFT_X": json.loads(Path(result["TRANSFORMS"][0]).read_text())["summary"]["shift_x"]}
    assert result["SHIFT_X"] == pytest.approx(90 - shift, abs=2)
