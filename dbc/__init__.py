"""The DBC file, its codec and end-to-end protection."""
