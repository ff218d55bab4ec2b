import numpy as np
import pytest
from osgeo import ogr
from scipy import ndimage

from crossreg.core.models.pose import Family, Pose
from crossreg.geo import Cancelled, InputError, Output, OutputGrid, Progress, Resampling, apply
from crossreg.geo.correction.vectors import apply_to_vector
from crossreg.geo.placement.crs import as_wkt, spatial_reference
from crossreg.geo.placement.grid import RasterGrid
from crossreg.geo.placement.reprojection import Reprojection
from support import CRS, GROUND, read_raster, write_raster
from vector_cases import KINDS, PLACED, WKT, bent, placed, read_features, transform_file, write_features


def moved(folder, geometries, transform, crs=CRS):
    apply_to_vector(write_features(folder / "in.gpkg", geometries, crs), transform, folder / "out.gpkg")
    return [feature.geometry() and feature.geometry().Clone() for feature in read_features(folder / "out.gpkg")]


def test_every_kind_of_geometry_keeps_its_type_z_m_attributes_and_key(tmp_path):
    empty = ["POINT EMPTY", "LINESTRING EMPTY", "MULTIPOLYGON EMPTY", None]
    geometries = moved(tmp_path, [*map(placed, KINDS), *empty], transform_file(tmp_path))
    expected = [placed(kind, 100, -200) for kind in KINDS]
    assert [geometry and geometry.ExportToIsoWkt() for geometry in geometries] == [*expected, *empty]
    before, after = ([(f.GetFID(), f.items()) for f in read_features(tmp_path / n)] for n in ("in.gpkg", "out.gpkg"))
    assert after == before


def test_a_local_model_keeps_types_and_closes_rings(tmp_path):
    kinds = [*KINDS, "TIN Z ((({a} {c} 1,{b} {c} 2,{b} {d} 3,{a} {c} 1)))"]
    geometries = moved(tmp_path, list(map(placed, kinds)), transform_file(tmp_path, bent()))
    types = [ogr.CreateGeometryFromWkt(placed(kind)).GetGeometryType() for kind in kinds]
    assert [geometry.GetGeometryType() for geometry in geometries] == types
    ring = geometries[6].GetGeometryRef(0).GetGeometryRef(0)
    assert ring.GetPointCount() > 30
    assert ring.GetPointZM(0) == ring.GetPointZM(ring.GetPointCount() - 1)
    assert geometries[-1].GetGeometryRef(0).GetGeometryRef(0).GetPointCount() == 4


def test_a_line_stays_on_the_pixels_it_was_drawn_on_under_a_local_model(tmp_path):
    transform = transform_file(tmp_path, bent())
    rows = write_raster(tmp_path / "rows.tif", np.indices((380, 420))[0].astype("f4") + 0.5)
    apply(rows, transform, Output(tmp_path / "moved.tif", OutputGrid.REFERENCE, Resampling.BILINEAR))
    (line,) = moved(tmp_path, ["LINESTRING (701000 3954000,711000 3954000)"], transform)  # along row 200
    line.Segmentize(30)
    x, y = ((np.array(line.GetPoints()) - GROUND[:2, 2]) / (30, -30)).T
    under = ndimage.map_coordinates(read_raster(tmp_path / "moved.tif")[0][0], [y - 0.5, x - 0.5], order=1)
    assert np.ptp(y) > 3
    assert np.abs(under - 200).max() < 0.15


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", None])
def test_features_in_any_crs_or_none_arrive_in_the_references(tmp_path, crs):
    ((x, y),) = Reprojection(WKT, as_wkt(spatial_reference(crs or CRS)))(np.array([[705_000.0, 3_955_000]]))
    (point,) = moved(tmp_path, [f"POINT ({x} {y})"], transform_file(tmp_path), crs)
    assert point.GetPoint_2D() == pytest.approx((705_100, 3_954_800), abs=1e-3)
    assert point.GetSpatialReference().GetAuthorityCode(None) == "32617"


def test_features_on_a_scan_lie_at_column_and_minus_row_whatever_their_crs(tmp_path):
    transform = transform_file(tmp_path, Pose(GROUND @ np.diag([1, -1, 1]), Family.SIMILARITY), RasterGrid(420, 380))
    (point,) = moved(tmp_path, ["POINT (300 -200)"], transform, "EPSG:4326")
    assert point.GetPoint_2D() == pytest.approx((709_000, 3_954_000))


def test_a_reference_without_georeferencing_gives_features_in_its_pixels(tmp_path):
    pose = Pose(np.diag([1, -1, 1]) @ np.linalg.inv(GROUND), Family.SIMILARITY)
    transform = transform_file(tmp_path, pose, PLACED, RasterGrid(420, 380))
    ((x, y),) = Reprojection(WKT, as_wkt(spatial_reference("EPSG:4326")))(np.array([[709_000.0, 3_954_000]]))
    (point,) = moved(tmp_path, [f"POINT ({x} {y})"], transform, "EPSG:4326")
    assert point.GetPoint_2D() == pytest.approx((300, -200), abs=1e-4)


@pytest.mark.parametrize("extension", ["shp", "geojson", "csv"])
def test_other_formats_get_geometries_and_attributes(tmp_path, extension):
    source = write_features(tmp_path / "in.gpkg", [placed(KINDS[0])])
    apply_to_vector(source, transform_file(tmp_path), tmp_path / f"out.{extension}")
    (feature,) = read_features(tmp_path / f"out.{extension}")
    assert feature.geometry().GetPoint_2D() == (701_100, 3_949_800)
    assert "features é0" in feature.items().values()


def test_one_of_several_layers_must_be_named(tmp_path):
    source = write_features(tmp_path / "in.gpkg", [placed(KINDS[0])], names=("roads", "wells"))
    with pytest.raises(InputError, match=r"several layers.*roads, wells"):
        apply_to_vector(source, transform_file(tmp_path), tmp_path / "out.gpkg")
    apply_to_vector(source, transform_file(tmp_path), tmp_path / "out.gpkg", layer="wells")
    assert read_features(tmp_path / "out.gpkg")[0]["a long label"] == "wells é0"


def test_a_failure_or_cancel_leaves_inputs_and_an_earlier_output_alone(tmp_path):
    source, output = write_features(tmp_path / "in.gpkg", [placed(KINDS[0])], "EPSG:4326"), tmp_path / "out.gpkg"
    transform, original = transform_file(tmp_path), source.read_bytes()
    output.write_text("earlier")
    with pytest.raises(InputError, match=r"'in.gpkg'.*not valid in the reference's CRS"):
        apply_to_vector(source, transform, output)
    with pytest.raises(Cancelled):
        apply_to_vector(source, transform, output, progress=Progress(is_cancelled=lambda: True))
    with pytest.raises(InputError, match="one of the inputs"):
        apply_to_vector(source, transform, source)
    with pytest.raises(InputError, match=r"Cannot open the vector file 'out.gpkg'"):
        apply_to_vector(output, transform, tmp_path / "other.gpkg")
    assert (output.read_text(), source.read_bytes()) == ("earlier", original)
    assert len(list(tmp_path.iterdir())) == 3
