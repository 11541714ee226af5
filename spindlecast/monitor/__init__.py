"""The nap monitor: a window that is an MQTT client and nothing more."""
