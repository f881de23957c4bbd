"""The pages for a browser, and their server. All but `address` need the `web` extra."""
