"""Plumbing that every step uses. It holds no physics."""
