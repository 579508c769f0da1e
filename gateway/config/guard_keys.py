"""The keys of the problems that the guard raises. The config, the records and the page name them too."""

WARM = "warm_too_long"
COLD = "cold_too_long"
DOOR = "door_open_too_long"
UNSAFE = "unsafe_settings"
NOT_COOLING = "not_cooling"
UNREAD = "temperature_unread"
NO_LIMIT = "no_limit"
SETTINGS_CHANGED = "settings_changed"
NOT_REACHED = "setpoint_not_reached"

GUARD_KEYS = (WARM, COLD, DOOR, UNSAFE, NOT_COOLING, UNREAD, NO_LIMIT, SETTINGS_CHANGED, NOT_REACHED)
