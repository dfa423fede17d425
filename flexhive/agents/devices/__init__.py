"""A module for each family of device.

Inside the kernels, energy is counted in kW × slots, so the slot length drops out.
"""
