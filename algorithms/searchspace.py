"""crossreg:searchspace"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessing, QgsProcessingParameterFileDestination, QgsProcessingParameterVectorDestination

from ..core.measures.names import SEARCH_SPACE_BINS, Binning, Measure
from ..core.progress import Progress
from .shared import measuring, parameters
from .shared.base import INSPECT, Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.values import Values


class FeasibleSearchSpace(Algorithm):
    ID = "searchspace"
    TITLE = "Feasible search space"
    GROUP = INSPECT
    TAGS = "divergence,jeffrey,mutual information,overlap,compare measures,capture range"
    HELP = (
        "Compares measures by how far a search may roam before a wrong pose scores above the right one.",
        "The layers must be aligned as they lie, or by the transform file. Each of five parameters is changed alone "
        "(two shifts, two scales, rotation), and the interval is found within which the right pose stays the best. "
        "Each measure's intervals are divided by the baseline's, and the geometric mean of the five ratios is its "
        "improvement.",
        "The measures are taken as published: with no minimum overlap, weighting or high-pass, and with empty cells "
        "left out of Jeffrey's divergence.",
    )

    def define(self) -> None:
        parameters.add(
            self,
            parameters.reference(),
            parameters.moving(),
            measuring.measures("Each is compared with the baseline."),
            parameters.choice(
                "BASELINE",
                "Baseline measure",
                "The measure that the others are compared with.",
                Measure.labels(),
                int(Measure.MUTUAL_INFORMATION),
            ),
            parameters.stored_transform(
                "The right pose. If it is not set, the layers are taken to be aligned as they lie.", optional=True
            ),
        )
        parameters.add(
            self,
            *parameters.layer_options("REFERENCE"),
            *parameters.layer_options("MOVING"),
            measuring.bins(SEARCH_SPACE_BINS),
            measuring.binning(Binning.LINEAR),
            parameters.switch(
                "ZERO_PADDING",
                "Pad with zeros",
                "Count reference pixels outside the overlap as if they met the moving layer's darkest value, which "
                "keeps the sample size constant.",
            ),
            advanced=True,
        )
        parameters.add(
            self,
            parameters.build(
                QgsProcessingParameterVectorDestination,
                "OUTPUT",
                "Intervals",
                "A table with one row for each measure and parameter, and one for each measure's geometric mean.",
                type=QgsProcessing.SourceType.TypeVector,
            ),
            parameters.build(
                QgsProcessingParameterFileDestination,
                "REPORT",
                "Curves",
                "An HTML page with the table and each measure's curve along each parameter.",
                fileFilter=tr("HTML files (*.html)"),
                optional=True,
            ),
        )
        parameters.add_numbers(self, {"IMPROVEMENT": "Improvement of the first measure over the baseline (%)"})

    def compute(self, values: Values, progress: Progress) -> dict[str, Any]:
        from ..geo.inspection.search_space import feasible_search_space

        paths = {name: values.destination(name) for name in ("OUTPUT", "REPORT")}
        space = feasible_search_space(
            values.layer("REFERENCE"),
            values.layer("MOVING"),
            paths["OUTPUT"],
            measures=measuring.chosen_measures(values),
            baseline=Measure(values.choice("BASELINE")),
            transform=values.file("TRANSFORM") or None,
            bins=values.whole_number("BINS") or SEARCH_SPACE_BINS,
            binning=Binning(values.choice("BINNING")),
            zero_padding=values.switch("ZERO_PADDING"),
            report=paths["REPORT"],
            progress=progress,
        )
        gain = space.improvement(space.measures[0])
        written = {name: path for name, path in paths.items() if path}
        return {**written, "IMPROVEMENT": gain if math.isfinite(gain) else None}  # qgis_process prints JSON


ALGORITHM = FeasibleSearchSpace
