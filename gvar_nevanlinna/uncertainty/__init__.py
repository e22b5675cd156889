"""The one way from floats back to GVars."""
