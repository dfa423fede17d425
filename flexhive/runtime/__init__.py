"""Where agents run and how messages travel.

A round starts in `coordinator`, crosses the `wire` and is answered in `host`. `backends` and
`sites` carry its bytes. The modules beside them start those nodes and read their results.
"""
