"""Runs and protects a TI DLP projector on a Linux head unit."""

__version__ = "0.2.0"
