"""The page's users with their roles, their logins, and the code of the first start."""
