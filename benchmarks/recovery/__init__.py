"""Accuracy where the answer is known: simulated data, a second sampler, or exact arithmetic."""
