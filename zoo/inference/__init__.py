"""Priors, the household hierarchy, fitting and storage. Knows no model."""
