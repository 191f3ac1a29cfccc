"""A simulated board: chips that speak bytes, pins, and the thermal plant."""
