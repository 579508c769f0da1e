"""Who may use the page: users with their roles, their logins, and the code of the first start."""
