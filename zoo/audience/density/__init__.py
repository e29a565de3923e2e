"""The parts of the model function: its options, its sites and the likelihood that the sampler runs."""
