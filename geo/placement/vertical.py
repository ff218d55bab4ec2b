"""What heights are measured from and in: the vertical part of a CRS, and a band's unit."""

from __future__ import annotations

import json
import math
import re
from typing import Any, NamedTuple

from osgeo import gdal

from .crs import as_wkt, horizontal, same_crs, spatial_reference

# In metres, and as GDAL, PROJ, Esri and CF spell them.
_UNITS = {
    "metre": (1.0, r"m|met(er|re)s?"),
    "foot": (0.3048, r"(international|intl)?(ft|foot|feet)(intl|international)?"),
    "US survey foot": (1200 / 3937, r"(us|ussurvey|survey)(ft|foot|feet)|(ft|foot|feet)(us|ussurvey)"),
    "decimetre": (0.1, r"dm|decimet(er|re)s?"),
    "centimetre": (0.01, r"cm|centimet(er|re)s?"),
    "millimetre": (0.001, r"mm|millimet(er|re)s?"),
    "kilometre": (1000.0, r"km|kilomet(er|re)s?"),
    "fathom": (1.8288, r"fath(oms?)?"),
}


class HeightUnits(NamedTuple):
    """In metres."""

    moving: float
    reference: float

    @property
    def factor(self) -> float:
        return self.moving / self.reference


def declared_unit(band: gdal.Band, crs: str) -> float | None:
    """In metres: the unit that the band names, or else its vertical CRS."""
    name = re.sub(r"[\W_]", "", band.GetUnitType() or "").lower()
    named = next((metres for metres, spelling in _UNITS.values() if re.fullmatch(spelling, name)), None)
    if named is None and _vertical_part(crs):
        return float(spatial_reference(crs).GetTargetLinearUnits("VERT_CS"))
    return named


def height_unit_name(metres: float) -> str:
    return next(
        (name for name, (size, _) in _UNITS.items() if math.isclose(size, metres, rel_tol=1e-7)), f"{metres:g} m"
    )


def with_heights_of(crs: str, other: str) -> str:
    """The horizontal part of `crs`, with the vertical part of `other` if that has one."""
    plane = horizontal(crs)
    if not plane or horizontal(other) == other:
        return plane
    if same_crs(plane, other):
        return other
    reference = spatial_reference(plane)
    if vertical := _vertical_part(other):
        parts = [json.loads(reference.ExportToPROJJSON()), vertical]
        name = " + ".join(part.get("source_crs", part)["name"] for part in parts)
        return as_wkt(spatial_reference(json.dumps({"type": "CompoundCRS", "name": name, "components": parts})))
    if reference.IsSameGeogCS(spatial_reference(horizontal(other))):  # heights above the same ellipsoid
        reference.PromoteTo3D("")
    return as_wkt(reference)


def _vertical_part(crs: str) -> dict[str, Any] | None:
    if not crs or not (reference := spatial_reference(crs)).IsCompound():
        return None
    return json.loads(reference.ExportToPROJJSON())["components"][1]
