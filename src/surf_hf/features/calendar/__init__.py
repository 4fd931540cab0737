"""The calendar: a log's rhythm by hour, weekday, day of the month and season, and the clock that it makes."""
