"""From a model and its data to draws: the pilot, the kernels, warm-up, chains and checkpoints."""
