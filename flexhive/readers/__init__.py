"""Reading series, meters and charging sessions from users' files.

A file of any format becomes a `Sheet` of named columns (`formats`). Its layout gives a `Track` of
readings for each meter (`layout`, `tracks`), which `resample` puts on the grid, or else it is a
log (`sessions`). `read` is the way in.
"""
