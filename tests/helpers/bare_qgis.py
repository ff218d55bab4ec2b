"""Run as a script by the tests: a QGIS of its own that loads the plugin, runs algorithms and saves what it saw.

The argument is a JSON file with "plugins" (a folder), "missing" (modules), "runs" (algorithms and their parameters)
and "result" (a file). As on Windows, there is no console.
"""

import json
import locale
import os
import sys
import traceback
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback
from qgis.PyQt.QtCore import QLocale


def observe(plan):
    sys.path.insert(0, plan["plugins"])
    sys.modules.update(dict.fromkeys(plan["missing"]))
    before = set(sys.modules)
    import crossreg

    plugin = crossreg.classFactory(None)
    plugin.initProcessing()
    algorithms = {
        each.name(): each for each in QgsApplication.processingRegistry().providerById("crossreg").algorithms()
    }
    seen = {"listed": sorted(algorithms), "imported": sorted(set(sys.modules) - before), "runs": {}}
    for name, parameters in plan["runs"].items():
        feedback = QgsProcessingFeedback()
        results, _ = algorithms[name].run(parameters, QgsProcessingContext(), feedback)
        seen["runs"][name] = {**results, "log": feedback.textLog()}
    return {**seen, "decimal_point": locale.localeconv()["decimal_point"]}


if __name__ == "__main__":
    given = json.loads(Path(sys.argv[1]).read_text())
    application = QgsApplication([], False)
    application.initQgis()
    locale.setlocale(locale.LC_ALL, "")
    QLocale.setDefault(QLocale("de_DE"))
    sys.stdout = sys.stderr = None
    try:
        outcome = observe(given)
    except Exception:
        outcome = {"crash": traceback.format_exc()}
    Path(given["result"]).write_text(json.dumps(outcome))
    os._exit(0)
