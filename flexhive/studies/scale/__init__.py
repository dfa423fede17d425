"""`flexhive scale`: how time and memory grow, and what that implies. See docs/scale.md."""
