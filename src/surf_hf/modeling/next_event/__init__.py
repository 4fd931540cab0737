"""The next-event network: its encoder, heads and losses."""
