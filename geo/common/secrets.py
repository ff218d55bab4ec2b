"""Keeps passwords out of everything that is shown or stored."""

from __future__ import annotations

import os
import re

# In an address, where QGIS puts those of an authentication configuration, and in a database's connection string.
_SECRETS = re.compile(r"(?<=://)[^/\n]*:[^/\n]*@| ?\b(password|pwd)=('(\\.|[^'])*'|[^\s,;]*)", re.IGNORECASE)


def without_secrets(text: str) -> str:
    return _SECRETS.sub("", text)


def shown_path(path: str | os.PathLike[str]) -> str:
    """A file on a disk may have any name."""
    return os.fspath(path) if os.path.exists(path) else without_secrets(os.fspath(path))
