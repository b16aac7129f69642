"""The running monitor: sources, detectors, the state store and MQTT, wired together."""
