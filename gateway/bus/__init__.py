"""One RS485 line: frames, timing, the port and the schedule. The package knows neither PEGO nor MQTT."""
