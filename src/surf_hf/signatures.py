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


def after_preparing(prepare: Callable[..., Any], question: Callable[..., Any]) -> Callable[..., Any]:
    """Returns the model's method that prepares a forecaster and asks it `question`. It takes the options of both."""
    preparing, signature = inspect.signature(prepare).parameters, inspect.signature(question)
    asking = {name: each for name, each in signature.parameters.items() if name not in preparing}

    def method(self: Any, df: Any, **options: Any) -> Any:
        asked = {name: options.pop(name) for name in asking if name in options}
        return getattr(prepare(self, df, **options), question.__name__)(**asked)

    model, log, *rest = preparing.values()
    method.__signature__ = signature.replace(parameters=[model, log, *asking.values(), *rest])  # type: ignore[attr-defined]
    method.__name__ = method.__qualname__ = question.__name__
    method.__doc__ = f"{inspect.getdoc(question)}\n\nIt also takes the arguments of `prepare`. " + "".join(
        str(inspect.getdoc(prepare)).partition("Args:")[1:]
    )
    return method
