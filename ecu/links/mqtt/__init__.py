"""Telemetry, events and commands over MQTT."""
