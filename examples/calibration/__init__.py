"""The closure study behind docs/calibration.md. Run it with examples/calibrate.py."""
