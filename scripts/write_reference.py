"""Writes docs/reference/algorithms.md from the algorithms themselves, so that it cannot drift from the dialogs."""

from __future__ import annotations

import importlib.util
import os
import runpy
import sys
from collections import Counter
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingAlgorithm
from qgis.core import QgsProcessingParameterDefinition as Parameter

ROOT = Path(__file__).resolve().parent.parent
MEANINGS = runpy.run_path(str(ROOT / "scripts" / "output_meanings.py"))["MEANINGS"]
INTRODUCTION = """# Algorithms

Every algorithm, parameter and output. `scripts/write_reference.py` writes this page from the plugin.
Parameters marked * are under Advanced in the dialog. An option is given to `qgis_process` by its number.
"""


def parameter_row(parameter: Parameter) -> str:
    notes = []
    if parameter.type() == "enum":
        notes.append("; ".join(f"{index} {option}" for index, option in enumerate(parameter.options())) + ".")
    default = parameter.defaultValue()
    if default is not None:
        notes.append(f"Default: {str(default).lower()}.")
    elif not parameter.flags() & Parameter.Flag.FlagOptional:
        notes.append("Required.")
    mark = "*" if parameter.flags() & Parameter.Flag.FlagAdvanced else ""
    meaning = " ".join([parameter.help(), *notes]).replace("|", "\\|")
    return f"| `{parameter.name()}`{mark} | {parameter.description()} | {meaning} |"


def rows(algorithm: QgsProcessingAlgorithm) -> list[str]:
    parameters = algorithm.parameterDefinitions()
    named = {parameter.name() for parameter in parameters}
    outputs = [output for output in algorithm.outputDefinitions() if output.name() not in named]
    return [
        *map(parameter_row, parameters),
        *(f"| `{out.name()}` | {out.description()} | Output. {meaning(algorithm, out.name())} |" for out in outputs),
    ]


def meaning(algorithm: QgsProcessingAlgorithm, output: str) -> str:
    if text := MEANINGS.get(f"{algorithm.name()}.{output}") or MEANINGS.get(output):
        return text
    sys.exit(f"Give the output {output} a meaning and a unit in scripts/output_meanings.py.")


def table(lines: list[str]) -> str:
    return "\n".join(["| name | label | meaning |", "| --- | --- | --- |", *lines])


def reference(algorithms: list[QgsProcessingAlgorithm]) -> str:
    algorithms = sorted(algorithms, key=lambda one: (one.groupId() != "register", one.groupId(), one.name()))
    seen: Counter[str] = Counter()
    sections = []
    for algorithm in algorithms:
        own = [row for row in rows(algorithm) if not seen[row]]
        known = [row.split("|")[1].strip() for row in rows(algorithm) if seen[row]]
        seen.update(own)
        parts = [f"## {algorithm.displayName()}", f"`{algorithm.id()}`", algorithm.shortHelpString()]
        if known:
            parts.append(f"As above: {', '.join(known)}.")
        if own:
            parts.append(table(own))
        sections.append("\n\n".join(parts))
    return INTRODUCTION + "\n" + "\n\n".join(sections) + "\n"


def main() -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QgsApplication([], False)
    application.initQgis()
    spec = importlib.util.spec_from_file_location("crossreg", ROOT / "__init__.py")
    package = sys.modules["crossreg"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    plugin = package.classFactory(None)
    plugin.initProcessing()
    text = reference(application.processingRegistry().providerById("crossreg").algorithms())
    (ROOT / "docs" / "reference" / "algorithms.md").write_text(text, encoding="utf-8")
    os._exit(0)  # QGIS's teardown can crash


if __name__ == "__main__":
    main()
