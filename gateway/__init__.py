"""A Modbus RTU to MQTT gateway for PEGO controllers."""

__version__ = "0.1.0"
