# An example config. docs/configuration.md has every key; 'pego-gateway scan PORT' writes the buses for you.
# site: My shop
mqtt:
  host: localhost
  # username: pego      # the service reads its password from /etc/pego-gateway/mqtt-password
  base_topic: pego

history: true           # keep temperature records for two years
web: true               # the status page, on this machine only; for phones: {host: 0.0.0.0, password: "..."}
# notify:               # alarms to a phone; docs/alarms.md has more services
#   urls: [ntfys://ntfy.sh/a-topic-that-nobody-can-guess]

buses:
  - port: /dev/ttyUSB0  # better: its name in /dev/serial/by-id/, which stays the same
    baud: 9600
    parity: none
    devices:
      - {name: Freezer, address: 1}
