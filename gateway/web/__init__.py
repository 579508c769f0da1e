"""The page. It runs in a process of its own, so no request can delay a line."""
