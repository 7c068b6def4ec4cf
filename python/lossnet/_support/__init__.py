"""Errors, checks, text and files: what every other part uses. Nothing here knows a network."""
