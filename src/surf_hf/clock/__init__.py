"""The calendar: what moves a log's rate from one moment to the next, and the clock that it makes."""
