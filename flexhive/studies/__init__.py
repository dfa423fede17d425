"""Commands that make many runs, and one page about them."""
