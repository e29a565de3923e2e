"""A package, because a dependency installs another named `tests` that would hide a bare folder."""
