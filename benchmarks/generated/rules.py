"""The special rules of the decision, each as a function of the product and a stand-in that does without the rule."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Callable, NamedTuple
from unittest import mock

from crossreg.core.methods import automatic, distorted, estimate
from crossreg.core.verify import choice, evidence, focus, hypothesis, verifier


class Rule(NamedTuple):
    owner: object
    name: str
    without: Callable[..., Any]
    """It is also called beside the rule, to see whether that acts, so it must be quick."""


RULES = {
    "a stretch needs more support": Rule(evidence, "stretch_penalty", lambda *_: 1.0),
    "the best place is refined by shading or by edges": Rule(choice, "with_fitting_descriptor", lambda _, h, __: h),
    "the search goes on past a pose that fits only a part": Rule(automatic, "_is_partial", lambda *_: False),
    "a match that stops growing is not refined further": Rule(hypothesis, "_is_hopeless", lambda *_: False),
    "shared furniture is masked": Rule(estimate, "without_furniture", lambda *_: None),
    "a pose may rest on its best part": Rule(focus.Focus, "on_best_part", lambda *_: None),
    "pixel on pixel, the ground must agree": Rule(estimate, "may_be_overprint", lambda *_: False),
    "a mark beside the ground's pose is masked": Rule(estimate, "without_overprint", lambda *_: None),
    "a pose must stand out from a crowd of rivals": Rule(verifier, "lead_over_crowd", lambda *_: math.inf),
    "a displacement field decides between rivals": Rule(distorted, "_if_mostly_confirmed", lambda *_: None),
    "places are compared once each is straightened": Rule(distorted, "_if_only_place", lambda *_: None),
}


@contextmanager
def watching(switched_off: str = "") -> Iterator[set[str]]:
    """Gives the names of the rules that have acted so far."""
    acted: set[str] = set()

    def watched(label: str, rule: Rule) -> Callable[..., Any]:
        original = getattr(rule.owner, rule.name)

        def call(*given: Any) -> Any:
            if (result := original(*given)) != rule.without(*given):
                acted.add(label)
            return result

        return rule.without if label == switched_off else call

    with ExitStack() as patches:
        for label, rule in RULES.items():
            patches.enter_context(mock.patch.object(rule.owner, rule.name, watched(label, rule)))
        yield acted
