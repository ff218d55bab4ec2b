"""What a file's name tells: its date, and its satellite product. A new product is a row of `PRODUCTS`."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import PurePath
from typing import NamedTuple


class CloudMask(NamedTuple):
    band: str
    values: str
    """To leave out, as in a layer's `mask_values`."""
    planes: int = 1
    """How many of the file's first bands count."""


@dataclass(frozen=True)
class Product:
    """Its texts are regular expressions, matched in any case of letters."""

    title: str
    names: tuple[str, ...]
    """The end of a file's path, up to its band. Files share a correction if they share the group `scene`, and scenes
    that share the group `kind` are expected to have the same bands."""
    folders: str
    """The name of a folder that holds its files."""
    pictures: tuple[str, ...]
    """The bands that show the ground, the best to match on first. Those of the last entry are a last resort."""
    masks: tuple[CloudMask, ...]
    """The best first."""
    classes: str
    """The bands of classes or bits, which are never interpolated."""
    others: str = "(?!)"
    """Any further bands."""
    clutter: str = "(?!)"
    """The end of the path of a file that GDAL opens, but that is no layer of the scene."""


_S2_PRODUCT = r"(?P<scene>S2[A-D]_MSI(?P<kind>L1C|L2A)_\d{8}T\d{6}_N\d{4}_R\d{3}_T\d\d[A-Z]{3}_\d{8}T\d{6})"
_S2_ITEM = r"(?P<scene>S2[A-D]_T?\d\d?[A-Z]{3}_\d{8}(T\d{6}|_\d+)_(?P<kind>L1C|L2A))"  # as STAC catalogues name it
_S2_GRANULE = r"(?P<scene>(?P<kind>L1C|L2A)_T\d\d[A-Z]{3}_A\d{6}_\d{8}T\d{6})"
_S2_FILE = r"(L2A_)?T\d\d[A-Z]{3}_\d{8}T\d{6}"
_S2_WITHIN = rf"((IMG|QI)_DATA/)?(R\d0m/)?({_S2_FILE}_)?"
_S2_SIZE = r"([_-]\d0m)?"
_LANDSAT_ID = r"(?P<scene>(?P<kind>L{}_(L[12][A-Z]{{2}}|CU|AK|HI))_\d{{6}}_\d{{8}}_\d{{8}}_0\d(_(T1|T2|RT))?)"
_LEVEL = "(SR_|TOA_)?"
_HLS_ID = r"(?P<scene>HLS[._](?P<kind>{})[._]T\d\d[A-Z]{{3}}[._]\d{{7}}T\d{{6}}[._]v\d[._]\d)"
_PLANET_TOOLS = "(_(SR|8b|DN|toar|harmonized|clip|reproject(ed)?|file_format|bandmath))*"

_LANDSAT_8 = Product(
    "Landsat",
    names=(_LANDSAT_ID.format("[COT]0[89]") + "_",),
    folders=_LANDSAT_ID.format(r"[A-Z]0\d"),
    pictures=(f"{_LEVEL}B4", f"{_LEVEL}B5", f"{_LEVEL}B[23]", f"{_LEVEL}B[678]", r"((SR|ST|TOA|BT)_)?B\d\d?"),
    masks=(CloudMask("QA_PIXEL", "QA_PIXEL"),),
    classes=r"(SR_)?QA_(PIXEL|RADSAT|AEROSOL|LINEAGE)|SR_CLOUD_QA|BQA|GM_B\d(_VCID_\d)?",
    others="ST_(QA|[TUD]RAD|ATRAN|EMIS|EMSD|CDIST)|SR_ATMOS_OPACITY|[SV][AZ]A",
    clutter=_LANDSAT_ID.format(r"[A-Z]0\d") + r"(_thumb_\w+|_TIR|_QB)?\.(jpe?g|png)",
)
_HLS_L30 = Product(
    "HLS",
    names=(_HLS_ID.format("L30") + "[._]",),
    folders=_HLS_ID.format("[LS]30"),
    pictures=("B04", "B05", "B0[23]", "B0[67]", r"B\d\d"),
    masks=(CloudMask("Fmask", "FMASK"),),
    classes="Fmask",
    others="[SV][AZ]A",
    clutter=_HLS_ID.format("[LS]30") + r"\.(jpe?g|png)",
)

PRODUCTS = (
    Product(
        "Sentinel-2",
        names=(
            rf"{_S2_PRODUCT}(\.SAFE)?(\.zip)?[/_](GRANULE/[^/]+/)?{_S2_WITHIN}",
            rf"{_S2_GRANULE}/{_S2_WITHIN}",
            rf"{_S2_ITEM}[/_]",
            rf"(?P<scene>{_S2_FILE})_",
        ),
        folders=r"S2[A-D]_\w*(L1C|L2A)\w*(\.SAFE)?|GRANULE",
        pictures=(
            "B04([_-]10m)?|red",
            "B08([_-]10m)?|nir",
            "B0[23]([_-]10m)?|green|blue",
            "B04[_-]20m",
            "B8A([_-]20m)?|nir08",
            r"B(0[23567]|1[12])([_-]20m)?|rededge\d|swir\d\d",
            rf"(B[01]\d|B8A|TCI){_S2_SIZE}|coastal|nir09|cirrus|visual",
        ),
        masks=(
            CloudMask("SCL([_-]20m)?", "SCL"),
            CloudMask("SCL[_-]60m", "SCL"),
            CloudMask(r"MSK_CLDPRB_\d0m", "50-100"),
            CloudMask("MSK_CLASSI_B00", "1-255", planes=2),  # opaque cloud and cirrus; the third is snow
        ),
        classes=rf"SCL{_S2_SIZE}|MSK_[A-Z]{{6}}_(B\w\w|\d0m)",
        others=f"(AOT|WVP|PVI|CLD|SNW){_S2_SIZE}",
        clutter=r"\.SAFE/(HTML/.*|.*AUX_DATA/.*|.*\.gml|.*-ql\.jpg)",
    ),
    _LANDSAT_8,
    replace(
        _LANDSAT_8,
        names=(_LANDSAT_ID.format("[ETM]0[1-7]") + "_",),
        pictures=(f"{_LEVEL}B3", f"{_LEVEL}B4", f"{_LEVEL}B[12]", f"{_LEVEL}B[578]", r"((SR|ST|BT)_)?B\d(_VCID_\d)?"),
    ),
    _HLS_L30,
    replace(
        _HLS_L30,
        names=(_HLS_ID.format("S30") + "[._]",),
        pictures=("B04", "B08|B8A", "B0[23]", "B0[567]|B1[12]", r"B\d\d"),
    ),
    Product(
        "PlanetScope",
        names=(
            r"(?P<scene>\d{8}_\d{6}(_\d\d?)?_[0-9a-f]{4}_(?P<kind>[13][AB]))_",
            r"(?P<scene>\d+_\d{6,7}_\d{4}-\d\d-\d\d_[0-9a-f]{4})_",  # an ortho tile
        ),
        folders=r".*(PSScene|PSOrthoTile).*|\d{8}_\d{6}(_\d\d?)?_[0-9a-f]{4}",
        pictures=(f"(Analytic(MS)?|BGRN(_Analytic)?){_PLANET_TOOLS}", f"(RGB_)?Visual{_PLANET_TOOLS}"),
        masks=(CloudMask(f"udm2{_PLANET_TOOLS}", "UDM2"), CloudMask(rf"(\w+_)?udm{_PLANET_TOOLS}", "bits 0-1")),
        classes=f"((Analytic(MS)?|BGRN)_DN_)?udm2?{_PLANET_TOOLS}",
    ),
)


@dataclass(frozen=True)
class SceneFile:
    """What its path says of a file."""

    product: Product
    scene: str
    """With whatever a user has put before and after the provider's names, since that marks another copy."""
    kind: str
    band: str
    """In capitals."""

    def is_one_of(self, bands: str) -> bool:
        return _matches(bands, self.band)

    @property
    def rank(self) -> int | None:
        """Its place among the product's pictures. None if it is none."""
        return next((rank for rank, bands in enumerate(self.product.pictures) if self.is_one_of(bands)), None)


def recognise(path: str) -> SceneFile | None:
    path = path.replace(os.sep, "/")
    for product, pattern in _FILES:
        if found := pattern.search(path):
            scene = found["before"] + found["scene"] + (found["after"] or "")
            return SceneFile(product, scene, (found.groupdict().get("kind") or "").upper(), found["band"].upper())
    return None


def is_product_folder(name: str) -> bool:
    return any(_matches(product.folders, name) for product in PRODUCTS)


def is_clutter(path: str) -> bool:
    return any(re.search(f"(?:{product.clutter})$", path.replace(os.sep, "/"), re.IGNORECASE) for product in PRODUCTS)


def _matches(pattern: str, text: str) -> bool:
    return re.fullmatch(pattern, text, re.IGNORECASE) is not None


def _file_patterns(product: Product) -> list[re.Pattern[str]]:
    """First those with nothing after the band, or B04_20m would pass for a copy of B04."""
    bands = "|".join([product.classes, product.others, *reversed(product.pictures)])
    return [
        re.compile(rf"(?:^|/)(?P<before>[^/]*?){name}(?P<band>{bands})(?P<after>{after})\.(tiff?|jp2|vrt|img)$", re.I)
        for name in product.names
        for after in ("", r"[_. -][^/]*")
    ]


_FILES = [(product, pattern) for product in PRODUCTS for pattern in _file_patterns(product)]


# As in the names of Sentinel's, Landsat's and Planet's files, and then by the day of the year as in MODIS's.
_DATE_FORMS = (
    (re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?=\D|$|\d{6}(?!\d))"), r"\1\3\4", "%Y%m%d"),
    (re.compile(r"(?<!\d)((?:19|20)\d{5})(?!\d)"), r"\1", "%Y%j"),
)


def date_of(path: str, name: str = "") -> date | None:
    """The first date in the file's name, or else in the layer's, or in that of the file's folder."""
    for text in (PurePath(path).name, name, PurePath(path).parent.name):
        for form, digits, layout in _DATE_FORMS:
            for found in form.finditer(text):
                with suppress(ValueError):
                    return datetime.strptime(found.expand(digits), layout).date()
    return None
