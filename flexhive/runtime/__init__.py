"""Where agents run and how messages travel."""
