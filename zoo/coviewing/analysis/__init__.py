"""The paper's analyses and decisions, and their plots."""
