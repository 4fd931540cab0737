"""Spells out the keywords that a public call only passes on, so that `help` lists them as an editor does."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def passes_on(*takers: Any, keeps_rest: bool = False) -> Callable[[Function], Function]:
    """The function's `**keywords` are the fields of these dataclasses, or the keyword-only arguments of these calls.

    With `keeps_rest` it takes others too.
    """

    def spell_out(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        added = [
            each.replace(kind=each.KEYWORD_ONLY)
            for taker in takers
            for each in inspect.signature(taker).parameters.values()
            if (is_dataclass(taker) or each.kind == each.KEYWORD_ONLY) and each.name not in signature.parameters
        ]
        function.__signature__ = signature.replace(parameters=own + added + [rest] * keeps_rest)  # type: ignore[attr-defined]
        return function

    return spell_out


def documented_by(question: Callable[..., Any], prepare: Callable[..., Any]) -> Callable[[Function], Function]:
    """Gives a call that prepares a log and asks one question the docstrings of both, and the keywords of `prepare`."""

    def document(function: Function) -> Function:
        arguments = str(inspect.getdoc(prepare)).partition("Args:")[2]
        function.__doc__ = f"{inspect.getdoc(question)}\n\nThe other arguments are those of `prepare`:{arguments}"
        return passes_on(prepare)(function)

    return document
