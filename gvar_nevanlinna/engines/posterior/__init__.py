"""The positive, physical densities that fit the data, on floats alone. See docs/method.md."""
