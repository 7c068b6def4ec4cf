"""Exact values to test against, and the reference networks that they belong to."""
