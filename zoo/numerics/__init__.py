"""Stable special functions with exact gradients."""
