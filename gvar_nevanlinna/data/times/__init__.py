"""The time axis: which times are used, how they are folded, and their period."""
