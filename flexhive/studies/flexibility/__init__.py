"""`flexhive flexibility`: how much load the homes can shed or add, and at what cost."""
