"""Telling the world over MQTT."""
