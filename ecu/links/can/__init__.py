"""The CAN bus, and the vehicle's frames on it."""
