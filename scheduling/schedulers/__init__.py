"""Schedulers. They see an area only through the price protocol."""
