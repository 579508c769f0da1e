"""The gateway's MQTT interface: topics, the connection, publishing, commands and discovery."""
