"""The release's number. r_bridge/DESCRIPTION and CITATION.cff repeat it, and a test compares them."""

__version__ = "0.5.0"
