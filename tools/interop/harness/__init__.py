"""Drives the esgw binary from outside, with other people's programs at the far ends."""
