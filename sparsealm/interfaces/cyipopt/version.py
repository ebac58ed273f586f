"""The releases whose interface this is. Scripts test them before they call `get_current_iterate`."""

IPOPT_VERSION = (3, 14, 0)
__version__ = "1.7.0"
