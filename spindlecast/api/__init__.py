"""`spindlecast.detect`, and the `Detection` that it gives."""

from spindlecast.api.detecting import detect
from spindlecast.api.detection import Detection

__all__ = ["Detection", "detect"]
