"""The release's number, which the build reads too, and the number of its stored format."""

__version__ = "0.5.0"
FORMAT_VERSION = 6
