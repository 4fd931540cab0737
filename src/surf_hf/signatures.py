"""Spells out the keywords that a public call only passes on, so that `help` lists them as an editor does."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def passes_on(*options: Any, keeps_rest: bool = False) -> Callable[[Function], Function]:
    """The function's `**keywords` are the fields of these dataclasses, and with `keeps_rest` others too."""

    def spell_out(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        added = [
            inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type)
            for group in options
            for field in fields(group)
            if field.name not in signature.parameters
        ]
        function.__signature__ = signature.replace(parameters=own + added + [rest] * keeps_rest)  # type: ignore[attr-defined]
        return function

    return spell_out


def documented_by(question: Callable[..., Any], prepare: Callable[..., Any]) -> Callable[[Function], Function]:
    """Gives a call that prepares a log and asks one question the docstrings of both."""

    def document(function: Function) -> Function:
        arguments = str(inspect.getdoc(prepare)).partition("Args:")[2]
        function.__doc__ = f"{inspect.getdoc(question)}\n\nThe other arguments are those of `prepare`:{arguments}"
        return function

    return document
