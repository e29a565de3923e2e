"""Tables of choices, to checked arrays."""
