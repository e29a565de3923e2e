"""What a partners fit says of customers' value and of prices."""
