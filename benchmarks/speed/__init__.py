"""Time and memory: of whole fits, of one gradient, and of reading."""
