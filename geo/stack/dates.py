"""When a raster was taken, as far as its name tells."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import date, datetime
from pathlib import PurePath

# As in the names of Sentinel's, Landsat's and Planet's files, and then by the day of the year as in MODIS's.
_FORMS = (
    (re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?=\D|$|\d{6}(?!\d))"), r"\1\3\4", "%Y%m%d"),
    (re.compile(r"(?<!\d)((?:19|20)\d{5})(?!\d)"), r"\1", "%Y%j"),
)


def date_of(path: str, name: str = "") -> date | None:
    """The first date in the file's name, or else in the layer's, or in that of the file's folder."""
    for text in (PurePath(path).name, name, PurePath(path).parent.name):
        for form, digits, layout in _FORMS:
            for found in form.finditer(text):
                with suppress(ValueError):
                    return datetime.strptime(found.expand(digits), layout).date()
    return None
