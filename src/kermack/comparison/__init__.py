"""Alternatives and engines, side by side."""
