"""The count network and its loss."""
