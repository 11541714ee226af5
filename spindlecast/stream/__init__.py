"""Moving data: LSL in and out, MQTT, the embedded broker, and the asyncio loop about the pipeline."""
