"""The DLPC3439, DLPC3470, DLPC3479 and DLPC1438, which share one command set."""
