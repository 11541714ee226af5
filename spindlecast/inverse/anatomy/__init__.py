"""The anatomies that heads are built on: the template, a subject, a mouse, and implanted contacts."""
