# MOVED: use Forecaster.
from dataclasses import replace

from surf_hf.clock.options import DEFAULT_CALENDAR
from surf_hf.forecasting.forecaster import OWN_LAST, Forecaster, TimeUnitWarning  # noqa: F401
from surf_hf.forecasting.histories import Snapshot


class CheckedLog:
    def __init__(self, model, log, context, calendar):
        self.forecaster = Forecaster(Snapshot(model, log, calendar, context))
        self.model, self.log, self.context, self.calendar, self.axis = model, log, context, calendar, log.axis
        self.forecaster.snapshot.__dict__["events"] = log
        self.shares_clock, self.ends = self.forecaster.shares_clock, self.forecaster.ends

    @classmethod
    def read(cls, model, source, context=None, calendar=DEFAULT_CALENDAR, **reading):
        found = Forecaster.prepare(model, source, calendar=calendar, context=context, **reading)
        return cls(model, found.events, found.context, found.calendar)

    def cutoff(self, now=None, ids=None, horizon=None):
        return self.forecaster.at(now).histories(ids, horizon=horizon)

    def at(self, nows, rows=None, *, cut_context):
        found = self.forecaster.at(nows).histories()
        return found if rows is None else replace(found, rows=rows)
