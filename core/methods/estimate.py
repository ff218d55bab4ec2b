"""Runs a method. The local model is the same addition to every method's global one."""

from __future__ import annotations

from collections.abc import Callable

from ..pair import Pair
from ..pose import Model
from ..progress import Progress
from ..verify.verdict import Verdict

Method = Callable[[Pair, Model, Progress], Verdict]
"""Given any model but the local one, returns its best pose with the verifier's verdict.

Raises `NoReliableMatch` only if it has no pose at all.
"""


def estimate(method: Method, pair: Pair, model: Model, progress: Progress) -> Verdict:
    return method(pair, Model.AUTOMATIC if model is Model.LOCAL else model, progress)
