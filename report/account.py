"""What a report says in words, which only the caller knows: names, files and map units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..core.errors import NoReliableMatch
from .page import Html, asset, banner, key_figures, page, paragraph, section, table, tag


@dataclass(frozen=True)
class Conclusion:
    tone: str
    """As `banner` takes it."""
    headline: str
    detail: str = ""

    @classmethod
    def refused(cls, refusal: NoReliableMatch, note: str = "") -> Conclusion:
        return cls("bad", f"No reliable match: {refusal.reason}.", f"{refusal.advice} {note}".strip())


@dataclass(frozen=True)
class Account:
    title: str
    subtitle: str
    conclusion: Conclusion
    layers: Sequence[tuple[str, str, str]]
    """A property's name, and its value for the reference and for the moving layer."""
    command: str = ""
    figures: Sequence[tuple[str, str]] = ()

    def page(self, *sections: Html | None) -> Html:
        """The conclusion first, then `sections`, then what it takes to repeat the run."""
        return page(
            self.title,
            self.subtitle,
            banner(self.conclusion.tone, self.conclusion.headline, self.conclusion.detail),
            key_figures(self.figures) if self.figures else None,
            *sections,
            section("Layers", table(self.layers, ("", "Reference", "Moving"))),
            self._repetition() if self.command else None,
            tag("script", asset("swipe.js")),
        )

    def _repetition(self) -> Html:
        note = (
            "The command reads the files. What exists only in a QGIS project is not in it: a scratch layer, a "
            "selection, or a CRS or nodata value set on the layer."
        )
        return section("Repeat this run", paragraph(note), tag("pre", self.command))
