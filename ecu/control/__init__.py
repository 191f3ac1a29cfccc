"""Turns readings and requests into decisions. No I/O and no clock."""
