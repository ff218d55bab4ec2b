"""Fails if an import runs against the layers: algorithms → geo, report → core."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

# A layer, and what it must not import. Importing "crossreg" by name would tie the plugin to its folder's name.
FORBIDDEN = {
    "core": {"geo", "report", "algorithms", "provider", "plugin", "osgeo", "qgis", "processing", "crossreg"},
    "report": {"geo", "algorithms", "provider", "plugin", "osgeo", "qgis", "processing", "crossreg"},
    "geo": {"algorithms", "provider", "plugin", "qgis", "processing", "crossreg"},
    "algorithms": {"provider", "plugin", "crossreg"},
    "provider": {"plugin", "crossreg"},
}
QT_BINDINGS = {"PyQt5", "PyQt6"}  # qgis.PyQt picks the right one


def imported(path: Path, root: Path) -> Iterator[tuple[int, str]]:
    """The line and top-level name of each import, with relative ones resolved against the plugin's root."""
    package = path.relative_to(root).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name.split(".")[0]) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            parts = (*base, *(node.module.split(".") if node.module else ()))
            yield from ((node.lineno, (*parts, alias.name)[0]) for alias in node.names)


def violations(root: Path) -> list[str]:
    return sorted(
        {
            f"{path.relative_to(root)}:{line}: {layer} must not import {name}"
            for layer, names in FORBIDDEN.items()
            for path in (root / layer).rglob("*.py")
            for line, name in imported(path, root)
            if name in names | QT_BINDINGS
        }
    )


if __name__ == "__main__":
    found = violations(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parent.parent)
    print("\n".join(found) or "Imports run one way.")
    sys.exit(bool(found))
