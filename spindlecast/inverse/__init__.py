"""Heads: the operators from sensors to cortical regions, and the anatomy that they are built on."""
