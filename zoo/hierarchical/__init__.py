"""The population that households are drawn from, and the reparameterisation of each household."""
