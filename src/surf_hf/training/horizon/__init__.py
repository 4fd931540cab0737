"""Episodes for the horizon network."""
