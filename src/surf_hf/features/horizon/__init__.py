"""Inputs of the horizon network, which says what each id will do after a moment in its log."""
