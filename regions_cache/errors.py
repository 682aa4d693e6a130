"""What can go wrong with a cache."""


class CacheError(Exception):
    """A cache file cannot be read, written or trusted."""
