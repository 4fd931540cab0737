"""Keeps what was worked out for one question, for the next."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

Part = TypeVar("Part")


def kept(function: Callable[..., Part]) -> Callable[..., Part]:
    """Keeps the results of `function(owner, *arguments)` in `owner.cache`, so they last as long as the owner."""

    @wraps(function)
    def keeping(owner: Any, *arguments: Any) -> Part:
        if (key := (function.__qualname__, *arguments)) not in owner.cache:
            owner.cache[key] = function(owner, *arguments)
        return owner.cache[key]

    return keeping
