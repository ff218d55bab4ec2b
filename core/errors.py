"""The three ways in which an operation ends without a result."""

from __future__ import annotations


class CrossRegError(Exception):
    """Base of every error whose text is written for the user."""


class InputError(CrossRegError):
    """A file or a parameter cannot be used. The text names it, the cause and the remedy."""


class NoReliableMatch(CrossRegError):
    """The inputs are fine, but no alignment passed the verifier."""

    def __init__(self, reason: str, advice: str) -> None:
        super().__init__(reason, advice)
        self.reason = reason
        self.advice = advice

    def __str__(self) -> str:
        return f"No reliable match: {self.reason}. {self.advice}"


class Cancelled(CrossRegError):
    """The caller asked to stop."""

    def __str__(self) -> str:
        return "Cancelled. Nothing was written."


def told_apart(value: float, limit: float, decimals: int = 0) -> tuple[str, str]:
    """Two figures that a message sets against each other, with more decimals if they would read the same."""
    while f"{value:.{decimals}f}" == f"{limit:.{decimals}f}" and value != limit:
        decimals += 1
    return f"{value:,.{decimals}f}", f"{limit:,.{decimals}f}"
