"""Episodes for the count network."""
