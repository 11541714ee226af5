"""The reference stimulator: a program beside a run that turns its triggers into pulses or sounds."""
