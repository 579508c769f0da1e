"""Small tools that know nothing of controllers, lines or brokers."""
