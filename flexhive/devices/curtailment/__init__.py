"""The right to throw generation away, which counts as drawing it."""

from flexhive.devices import Kind

KIND = Kind("curtailments", label="", at_most_one=True)
