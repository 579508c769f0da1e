# An example config. docs/configuration.md has every key; 'pego-gateway scan PORT' writes the buses for you.
mqtt:
  host: localhost
  # username: pego      # the service reads its password from /etc/pego-gateway/mqtt-password
  base_topic: pego

history: true           # keep temperature records for two years
web: true               # the status page, on this machine only; for phones: {host: 0.0.0.0, password: "..."}

buses:
  - port: /dev/ttyUSB0  # better: its name in /dev/serial/by-id/, which stays the same
    baud: 9600
    parity: none
    devices:
      - {name: Freezer, address: 1}
