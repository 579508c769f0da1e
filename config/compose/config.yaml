mqtt:
  host: mosquitto
history: true
web:
  host: 0.0.0.0  # within the container; compose.yaml decides who can reach it
buses:
  - port: /dev/ttyUSB0
    devices:
      - {name: Freezer, address: 1}
