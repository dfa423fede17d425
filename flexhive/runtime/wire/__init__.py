"""What passes between nodes: the messages, their bytes, and the tree that they travel on."""
