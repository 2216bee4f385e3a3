"""The runs of tools/measure.py."""
