"""What a fit says about products and prices."""
