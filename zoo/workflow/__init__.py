"""The verbs that follow a fit: diagnose, score, predict, compare. Knows no model."""
