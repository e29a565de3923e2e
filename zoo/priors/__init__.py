"""From a set's name, a file or a dict to the distribution of each site."""
