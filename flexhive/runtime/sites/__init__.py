"""`serve` and `join`: a coordinator, and sites that keep their homes on their own machines."""
