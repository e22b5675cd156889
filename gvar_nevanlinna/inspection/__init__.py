"""Guesses at the settings of data that come without them, for `inspect` and `read`."""
