"""A cube as QGIS shows it: a layer for each variable."""

from functools import partial

import pytest
from qgis.core import QgsProcessingContext, QgsProject, QgsRasterLayer

from cubes import X, series, to_zarr


@pytest.mark.parametrize("extension", ["nc", "zarr"])
def test_a_variables_layer_stands_for_its_cube_and_the_result_loads_by_variable(run, tmp_path, extension):
    pytest.importorskip("netCDF4")
    data, path = series(), tmp_path / f"a.{extension}"
    for axis in "xy":
        data[axis].attrs = {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
    (data.to_netcdf if extension == "nc" else partial(to_zarr, data))(path)
    layer = QgsRasterLayer(f'NETCDF:"{path}":red' if extension == "nc" else f'ZARR:"{path}":/red:0', "red")
    assert layer.isValid()
    context, project = QgsProcessingContext(), QgsProject()
    context.setProject(project)
    results = run("registerstack", context=context, MOVING=[layer], OUTPUT=tmp_path / "out")
    assert (results["LAYERS"], results["REGISTERED"]) == ([str(tmp_path / "out" / f"a_registered.{extension}")], 3)
    loaded = {details.name: QgsRasterLayer(name) for name, details in context.layersToLoadOnCompletion().items()}
    assert sorted(loaded) == [f"a_registered {name}" for name in ("red", "scl", "swir16")]
    assert [shown.extent().xMinimum() for shown in loaded.values()] == pytest.approx([X[0] - 15] * 3)
