"""One real band, saved in the ways in which people save rasters."""

import zipfile
from dataclasses import dataclass, field

import numpy as np
from osgeo import gdal, osr

from crossreg.core.geometry import invert, lattice, scaling, transform, translation
from crossreg.geo.placement.grid import to_matrix
from crossreg.geo.placement.reprojection import Reprojection
from support import CRS, GROUND, RED, SWIR, band, write_raster

WIDTH, HEIGHT = 260, 240
TRUE_PLACE = GROUND @ translation(70, 60)
WRONG_PLACE = TRUE_PLACE @ translation(9, -6)
SHIFT = (-270, -180)
"""Metres east and north that correct it."""
ROWS, COLUMNS = np.indices((HEIGHT, WIDTH))
HOLE = (np.abs(ROWS - 120) < 20) & (np.abs(COLUMNS - 100) < 30)
COLLAR = np.abs(COLUMNS + ROWS // 4 - 160) > 115
CHECKED = lattice(np.linspace(60, 200, 3), np.linspace(40, 200, 3)).reshape(-1, 2)


def values():
    return band(SWIR)[60 : 60 + HEIGHT, 70 : 70 + WIDTH]


def as_bytes():
    return np.interp(values(), np.percentile(values(), (1, 99)), (1, 255)).astype("u1")


def write_reference(folder):
    return write_raster(folder / "reference.tif", band(RED))


def write_moving(folder, planes=None, matrix=WRONG_PLACE, name="moving.tif", **options):
    return write_raster(folder / name, values() if planes is None else planes, matrix, **options)


def misses(found, positions=CHECKED):
    """How many pixels from their true place a transform puts the `CHECKED` pixels, which lie at `positions`."""
    placed = found.pixel_maps(found.moving)[0](positions)
    return np.hypot(*(placed - transform(TRUE_PLACE, CHECKED)).T).max() / 30


@dataclass
class Variant:
    path: object
    positions: np.ndarray = field(default_factory=lambda: CHECKED)


def _edited(path, edit):
    dataset = gdal.Open(str(path), gdal.GA_Update)
    edit(dataset)
    dataset.FlushCache()
    return Variant(path)


def _array(make, **options):
    return lambda folder: Variant(write_moving(folder, make(), **options))


def _filled(where, value, **options):
    return _array(lambda: np.where(where, np.float32(value), values()), **options)


def _format(name, *options, make=as_bytes, matrix=WRONG_PLACE):
    def save(folder):
        gdal.Translate(str(folder / name), str(write_moving(folder, make(), matrix)), creationOptions=list(options))
        return Variant(folder / name)

    return save


def _rearranged(make, matrix):
    """`matrix` takes the new pixel positions to the old."""
    return lambda folder: Variant(
        write_moving(folder, make(), WRONG_PLACE @ matrix), transform(invert(matrix), CHECKED)
    )


def _warped(crs):
    def save(folder):
        path, source = str(folder / "warped.tif"), str(write_moving(folder))
        matrix = to_matrix(gdal.Warp(path, source, dstSRS=crs, resampleAlg="cubic", dstNodata=np.nan).GetGeoTransform())
        return Variant(path, transform(invert(matrix), Reprojection(CRS, crs)(transform(WRONG_PLACE, CHECKED))))

    return save


def _noisy_collar():
    return np.where(COLLAR, np.random.default_rng(0).integers(0, 256, COLLAR.shape), as_bytes()).astype("u1")


def _alpha(count):
    def save(folder):
        path = write_moving(folder, np.array([_noisy_collar()] * count + [255 * ~COLLAR], "u1"))
        return _edited(
            path, lambda dataset: dataset.GetRasterBand(count + 1).SetColorInterpretation(gdal.GCI_AlphaBand)
        )

    return save


def _mask_band(folder):
    def add(dataset):
        dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
        dataset.GetRasterBand(1).GetMaskBand().WriteArray(255 * ~COLLAR)

    return _edited(write_moving(folder, _noisy_collar()), add)


def _palette(folder):
    order, table = np.random.default_rng(0).permutation(256).astype("u1"), gdal.ColorTable()
    for grey, index in enumerate(order):
        table.SetColorEntry(int(index), (grey, grey, grey, 255))
    return _edited(
        write_moving(folder, order[as_bytes()]), lambda dataset: dataset.GetRasterBand(1).SetColorTable(table)
    )


def _scaled(folder):
    def scale(dataset):
        dataset.GetRasterBand(1).SetScale(-0.01)
        dataset.GetRasterBand(1).SetOffset(40)

    return _edited(write_moving(folder, (4000 - 100 * values()).astype("i2")), scale)


def _gcps(folder):
    points = [gdal.GCP(*ground, 0, *pixel) for pixel, ground in zip(CHECKED, transform(WRONG_PLACE, CHECKED))]
    crs = osr.GetUserInputAsWKT(CRS)
    return _edited(write_moving(folder, matrix=None), lambda dataset: dataset.SetGCPs(points, crs))


def _rpc(folder):
    """A camera that looks straight down: columns and rows are polynomials of longitude and latitude."""
    degrees = Reprojection(CRS, "EPSG:4326")(transform(WRONG_PLACE, CHECKED))
    middle, model = degrees.mean(axis=0), {"HEIGHT_OFF": 0, "HEIGHT_SCALE": 1000, "LONG_SCALE": 1, "LAT_SCALE": 1}
    model.update(LONG_OFF=middle[0], LAT_OFF=middle[1])
    design = np.c_[np.ones(len(degrees)), degrees - middle]
    for name, target in zip(("SAMP", "LINE"), CHECKED.T - 0.5):
        terms = [*np.linalg.lstsq(design, target, rcond=None)[0], *[0] * 17]
        model.update({f"{name}_OFF": 0, f"{name}_SCALE": 1, f"{name}_NUM_COEFF": " ".join(map(str, terms))})
        model[f"{name}_DEN_COEFF"] = "1" + " 0" * 19
    metadata = {key: str(value) for key, value in model.items()}
    return _edited(write_moving(folder, matrix=None), lambda dataset: dataset.SetMetadata(metadata, "RPC"))


def _zipped(address):
    def save(folder):
        with zipfile.ZipFile(folder / "scene.zip", "w") as archive:
            archive.write(write_moving(folder), "inner.tif")
        return Variant(address.format(folder / "scene.zip"))

    return save


def _netcdf_variable(folder):
    source = write_moving(folder, np.array([values()[::-1], values()]))
    gdal.Translate(str(folder / "cube.nc"), str(source))
    return Variant(f'NETCDF:"{folder / "cube.nc"}":Band2')


def _hdf_dataset(folder):
    source = write_moving(folder, np.array([values()[::-1], values()]))
    gdal.Translate(str(folder / "cube.nc"), str(source), creationOptions=["FORMAT=NC4", "WRITE_BOTTOMUP=NO"])
    return Variant(f'HDF5:"{folder / "cube.nc"}"://Band2')


def _geopackage_table(folder):
    for table, plane in (("decoy", values()[::-1]), ("scene", values())):
        options = [f"RASTER_TABLE={table}", "APPEND_SUBDATASET=YES"]
        gdal.Translate(str(folder / "tables.gpkg"), str(write_moving(folder, plane)), creationOptions=options)
    return Variant(f"GPKG:{folder / 'tables.gpkg'}:scene")


def _mosaic(folder):
    halves = [
        str(write_moving(folder, values()[:, left : left + 130], WRONG_PLACE @ translation(left, 0), f"{left}.tif"))
        for left in (0, 130)
    ]
    gdal.BuildVRT(str(folder / "mosaic.vrt"), halves).FlushCache()
    return Variant(folder / "mosaic.vrt")


_SPECKS = np.random.default_rng(0).random(HOLE.shape)
_LOWEST = float(np.finfo("f4").min)
VARIANTS = {
    "clean": _array(values),
    "untagged NaN": _filled(HOLE | COLLAR, np.nan),
    "infinities": _filled(HOLE | (_SPECKS < 0.002), -np.inf),
    "tagged -9999": _filled(HOLE | COLLAR, -9999, nodata=-9999),
    "untagged -9999": _filled(COLLAR, -9999),
    "lowest float, rounded": _filled(HOLE | COLLAR, _LOWEST, nodata=-3.40282e38),
    "black collar": _array(lambda: as_bytes() * ~COLLAR),
    "white collar in a JPEG": _format("photo.jpg", make=lambda: np.where(COLLAR, np.uint8(255), as_bytes())),
    "scan-line gaps": _array(lambda: as_bytes() * ((ROWS + COLUMNS // 7) % 32 > 4)),
    "hot pixels": _filled(_SPECKS < 0.002, 1e9),
    "tiny values": _array(lambda: values().astype("f8") * 1e-12),
    "scale and offset": _scaled,
    "empty first band": _array(lambda: np.array([0 * as_bytes(), as_bytes()])),
    "complex": _array(lambda: (values() * np.exp(2j * np.pi * _SPECKS)).astype("c8")),
    "alpha": _alpha(3),
    "alpha after five bands": _alpha(5),
    "mask band": _mask_band,
    "palette": _palette,
    "south up": _rearranged(lambda: values()[::-1], translation(0, HEIGHT) @ scaling(1, -1)),
    "turned grid": _rearranged(lambda: np.rot90(values()), np.array([[0, -1, WIDTH], [1, 0, 0], [0, 0, 1.0]])),
    "oblong pixels": _rearranged(lambda: (values()[::2] + values()[1::2]) / 2, scaling(1, 2)),
    "beside the reference": _array(values, matrix=TRUE_PLACE @ translation(600, 0)),
    "degrees": _warped("EPSG:4326"),
    "web Mercator": _warped("EPSG:3857"),
    "feet": _warped("EPSG:2264"),
    "GCPs only": _gcps,
    "RPCs only": _rpc,
    "no CRS": _array(values, crs=None),
    "no georeferencing": _format("photo.JPG", "QUALITY=90", matrix=None),
    "world file": _format("moving.png", "WORLDFILE=YES"),
    "JPEG 2000": _format("moving.jp2", "QUALITY=60"),
    "NetCDF variable": _netcdf_variable,
    "HDF5 dataset": _hdf_dataset,
    "GeoPackage table": _geopackage_table,
    "VRT mosaic": _mosaic,
    "ZIP": _zipped("{}"),
    "inside a ZIP": _zipped("/vsizip/{}/inner.tif"),
    "odd name": _array(values, name="Målselv 影像 (2024) <b>&'v2'.tif"),
}
