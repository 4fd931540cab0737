"""Reads a table of what moves a log's rate: promotions, prices, weather."""
