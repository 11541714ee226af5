"""Moving data: the asyncio loop about the pipeline, the feed that it reads, and the sinks that it fills."""
