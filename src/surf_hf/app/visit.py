"""What the server holds for one open page."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surf_hf.app.uploads import OpenDrivers, OpenLog, Upload
    from surf_hf.app.views.answer import Answer

# Reading and forecasting take turns: both catch warnings, which is not safe across threads, and they share the cores.
IN_TURN: dict[str, Any] = {"concurrency_id": "work", "concurrency_limit": 1, "api_visibility": "private"}


@dataclass
class Visit:
    view: str = "counts"
    upload: Upload | None = None
    options: dict[str, Any] = field(default_factory=dict)  # with which it was last read
    opened: OpenLog | None = None
    drivers_upload: Upload | None = None
    drivers: OpenDrivers | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # of each view that is up to date
    answers: dict[str, Answer] = field(default_factory=dict)

    def forget_answers(self) -> None:
        self.settings, self.answers = {}, {}
