"""The methods. Each takes a `Problem`, and works on floats alone."""
