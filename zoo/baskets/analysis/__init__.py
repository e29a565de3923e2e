"""The paper's analyses and decisions, from a fit."""
