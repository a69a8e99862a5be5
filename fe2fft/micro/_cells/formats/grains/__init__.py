"""Files of grains with their orientations.

It uses the shared modules of `formats`.
"""
