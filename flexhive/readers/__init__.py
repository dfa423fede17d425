"""Reading series, meters and charging sessions from users' files.

A file of any format becomes a `Sheet` of named columns (`formats`). Its layout gives the `Channel`s
of each meter (`layout`, `channels`), which `resample` puts on the grid, or else it is a log
(`sessions`). `read` is the way in, and `drafting` writes the scenario of `flexhive init`.
"""
