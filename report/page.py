"""The shell of a page that opens offline, and its building blocks.

Everything given to these functions is text and is escaped, unless it is `Html`, which only they make.
"""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from pathlib import Path

# The browser itself then keeps the page from loading anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_VOID = ("img", "input", "meta")


class Html(str):
    """Markup, as opposed to text."""


def join(*parts: object) -> Html:
    """Parts one after another. None is left out."""
    return Html("".join(part if isinstance(part, Html) else _escape(part) for part in parts if part is not None))


def tag(element: str, *children: object, **attributes: object) -> Html:
    """An element. `class_` is the attribute class, `stroke_width` is stroke-width, and None leaves one out."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{_escape(f"{value:.6g}" if isinstance(value, float) else value)}"'
        for name, value in attributes.items()
        if value is not None
    )
    return Html(f"<{element}{written}>" + ("" if element in _VOID else f"{join(*children)}</{element}>"))


def page(title: str, subtitle: str, *blocks: Html | None) -> Html:
    """A whole document."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{title}: {subtitle}"),
        tag("style", asset("page.css")),
    )
    header = tag("header", tag("p", f"CrossReg · {title}"), tag("h1", subtitle))
    return Html("<!DOCTYPE html>\n" + tag("html", head, tag("body", tag("main", header, *blocks)), lang="en") + "\n")


def asset(name: str) -> Html:
    """A style sheet or a script of this package."""
    return Html(Path(__file__).with_name(name).read_text(encoding="utf-8"))


def banner(tone: str, headline: str, detail: str = "") -> Html:
    """The page's conclusion. `tone` is "good", "doubtful" or "bad"."""
    return tag("div", tag("strong", headline), tag("p", detail) if detail else None, class_=f"banner {tone}")


def key_figures(figures: Iterable[tuple[str, str]]) -> Html:
    """Pairs of a label and a value, shown large."""
    return tag("dl", *(tag("div", tag("dt", label), tag("dd", value)) for label, value in figures), class_="figures")


def section(title: str, *blocks: Html | None) -> Html:
    return Html(tag("section", tag("h2", title), *blocks) + "\n")


def paragraph(text: str) -> Html:
    return tag("p", text)


def figure(content: Html, caption: str) -> Html:
    return tag("figure", content, tag("figcaption", caption))


def columns(*blocks: Html | None) -> Html:
    """Two blocks a row, or one on a narrow screen."""
    return tag("div", *(tag("div", block) for block in blocks if block), class_="columns")


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> Html:
    """Each row's first cell is its heading."""
    head = tag("thead", tag("tr", *(tag("th", name, scope="col") for name in header))) if header else None
    body = (tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in rest)) for first, *rest in rows)
    return tag("div", tag("table", head, tag("tbody", *body)), class_="table")


def _escape(value: object) -> str:
    # A file name that is not valid Unicode must not keep the page from being written.
    return html.escape(str(value).encode("utf-8", "replace").decode("utf-8"))
