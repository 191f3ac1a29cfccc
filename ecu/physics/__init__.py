"""Data sheet equations as pure functions."""
