"""The parts of the model function: its options and its sites."""
