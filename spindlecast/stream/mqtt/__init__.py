"""MQTT: brokers, clients, the wire format, and what a run publishes and is told."""
