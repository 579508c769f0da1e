"""One RS485 line: frames, timing, the port and the schedule. Knows neither PEGO nor MQTT."""
