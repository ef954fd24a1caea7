from support.bare_events import small_pages, world  # noqa: F401
