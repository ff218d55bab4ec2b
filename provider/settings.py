"""The provider's page under Settings, Options, Processing."""

from __future__ import annotations

from contextlib import suppress

from qgis.PyQt.QtGui import QIcon

from ..algorithms.shared.base import USE_NUMBA
from ..algorithms.shared.translation import tr


def add(group: str, icon: QIcon) -> None:
    with suppress(ImportError):  # a standalone script may run providers without the Processing plugin
        from processing.core.ProcessingConfig import ProcessingConfig, Setting

        ProcessingConfig.settingIcons[group] = icon
        setting = Setting(group, USE_NUMBA, tr("Use numba if it is installed (turn off if QGIS crashes)"), True)
        ProcessingConfig.addSetting(setting)
        setting.read()


def remove() -> None:
    with suppress(ImportError, KeyError):
        from processing.core.ProcessingConfig import ProcessingConfig

        ProcessingConfig.removeSetting(USE_NUMBA)
