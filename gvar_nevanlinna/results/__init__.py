"""The public calls, their results, and the one way from floats to GVars."""
