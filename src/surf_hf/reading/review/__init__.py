"""A second look after reading, for misreadings that no rule foresaw. It only warns, and names the option."""
