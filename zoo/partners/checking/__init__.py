"""What the shared verbs need of a fit: predictions, replicated data and a placebo."""
