"""What every view is given: the model, the log, and the calendar that the visitor has set."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from surf_hf.app.uploads import OpenDrivers, OpenLog
from surf_hf.app.wording import given, typed_days
from surf_hf.clock.options import CalendarOptions

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

T = TypeVar("T")


class Code(str):
    """An argument that is written into a snippet as it is, and not as a string."""

    __repr__ = str.__str__


@dataclass(frozen=True)
class Asked:
    model: SurFForEventForecasting
    opened: OpenLog
    drivers: OpenDrivers | None = None
    holidays: str = ""
    closed: str = ""

    @property
    def keywords(self) -> dict[str, Any]:
        """`holidays`, `closed` and `drivers`, as far as they are set."""
        if not self.opened.log.axis.is_datetime:  # their controls are hidden
            return {}
        days = given(holidays=self.holidays, closed=typed_days(self.closed, "closed"))
        return days | ({"drivers": self.drivers.drivers} if self.drivers else {})

    @property
    def calendar(self) -> CalendarOptions:
        return CalendarOptions(**self.keywords)

    def python_call(self, opening: str, options: dict[str, Any], source: str | None = None) -> str:
        """`opening` is the call up to its log, such as "backtest(model, ". A `source` has been read already."""
        calendar = self.keywords | ({"drivers": Code(self.drivers.upload.python)} if self.drivers else {})
        keywords = options | {name: value for name, value in calendar.items() if name not in options}
        return _call(opening, source or self.opened.upload.python, keywords | ({} if source else self.opened.options))

    def python_reading(self, function: str) -> str:
        return _call(f"log = {function}(", self.opened.upload.python, self.opened.options)

    def remembered(self, view: str, settings: Any, work: Callable[[], T]) -> T:
        """So that a control which only picks from a forecast does not wait for the model again."""
        key, kept = (settings, self.drivers, self.holidays, self.closed), self.opened.forecasts
        if view not in kept or kept[view][0] != key:
            with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
                kept[view] = key, work(), caught
        _, result, caught = kept[view]
        for each in caught:
            warnings.warn(each.message, stacklevel=2)
        return result


def _call(opening: str, source: str, keywords: dict[str, Any]) -> str:
    return f"{opening}{', '.join([source, *(f'{name}={value!r}' for name, value in keywords.items())])})"
