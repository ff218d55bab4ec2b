"""Fails if an import runs against the layers, against the order of their sub-packages, or in a circle."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

# Each part may import only from itself and from those before it. A module belongs to the longest name that holds it.
ORDER = [
    "core",
    *(f"core.{name}" for name in ("host", "kernels", "models", "imaging", "measures", "results", "correlation")),
    *(f"core.{name}" for name in ("refine", "search", "verify", "dense")),
    *(f"core.methods.{name}" for name in ("features", "divergence", "proposers", "automatic", "dem")),
    *(f"core.methods.{name}" for name in ("bending", "distorted", "estimate", "control", "views")),
    "core.network",
    "core.inspection",
    "core.block",
    "report",
    *(f"geo.{name}" for name in ("common", "placement", "transforms", "reading", "writing", "correction")),
    *(f"geo.{name}" for name in ("registration", "change", "inspection", "cubes", "stack", "archive", "bands")),
    "geo",
    "cli",
    "algorithms.shared",
    "algorithms",
    "panel",
    "provider",
    "plugin",
]
# The libraries that a layer must not import. "crossreg" by name would tie the plugin to its folder's name, and
# qgis.PyQt picks the right Qt.
NOWHERE = {"crossreg", "PyQt5", "PyQt6"}
QGIS = {"qgis", "processing"}
FORBIDDEN = {"core": {"osgeo", *QGIS}, "report": {"osgeo", *QGIS}, "geo": QGIS, "cli": QGIS}


def rank(module: str) -> int | None:
    parts = [part for part in ORDER if f"{module}.".startswith(f"{part}.")]
    return ORDER.index(max(parts, key=len)) if parts else None


def imported(path: Path, root: Path) -> Iterator[tuple[int, str, bool]]:
    """The line and full name of each import, and whether it is relative to the plugin's root."""
    package = path.relative_to(root).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name, False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            parts = (*base, *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                named = root.joinpath(*parts, alias.name)
                is_module = node.level and (named.with_suffix(".py").is_file() or named.is_dir() or not parts)
                yield node.lineno, ".".join((*parts, alias.name) if is_module else parts), bool(node.level)


def violations(root: Path) -> list[str]:
    found, graph = set(), {}
    for path in (path for layer in {part.partition(".")[0] for part in ORDER} for path in (root / layer).rglob("*.py")):
        module = ".".join(path.relative_to(root).with_suffix("").parts)
        graph[module] = set()
        for line, name, is_own in imported(path, root):
            if is_own:
                graph[module].add(name)
            banned = NOWHERE | FORBIDDEN.get(module.partition(".")[0], set())
            if (rank(name) or 0) > (rank(module) or 0) if is_own else name.partition(".")[0] in banned:
                found.add(f"{path.relative_to(root)}:{line}: must not import {name}")
    return sorted(found) + circle(graph)


def circle(graph: dict[str, set[str]]) -> list[str]:
    """What is left once every module that is at either end of the chains of imports is taken away."""
    while ends := [
        module
        for module, names in graph.items()
        if not names & graph.keys() or not any(module in others for others in graph.values())
    ]:
        graph = {module: names for module, names in graph.items() if module not in ends}
    return [f"These import each other: {' '.join(sorted(graph))}"] if graph else []


if __name__ == "__main__":
    found = violations(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parent.parent)
    print("\n".join(found) or "Imports run one way.")
    sys.exit(bool(found))
