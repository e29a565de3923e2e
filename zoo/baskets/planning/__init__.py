"""A calendar of promotions: what it would earn, and which one earns most."""
