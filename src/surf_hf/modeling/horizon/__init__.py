"""The horizon network and its loss."""
