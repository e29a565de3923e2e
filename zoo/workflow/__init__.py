"""The verbs that follow a fit: diagnose, score, predict, compare, check, report. Knows no model."""
