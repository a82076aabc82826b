"""A mark that frameworks can adopt without importing the detector."""


class Plugin:
    """Base of `MMPAD`. A framework's abstract base class registers this, and so gains both."""
