"""Where users can be, which of those places see the base station, and how users are spread."""
