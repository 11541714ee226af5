"""What the channels of an input are: their names, their units, and which of them to search."""
