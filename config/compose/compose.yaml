# The gateway with its own broker. docs/container.md has the steps.
services:
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports:
      # This machine only. Add passwords and ../mosquitto.acl before you open it to the network.
      - 127.0.0.1:1883:1883
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data

  gateway:
    build: ../..
    restart: unless-stopped
    depends_on: [mosquitto]
    devices:
      # Set PEGO_PORT to the adapter's name in /dev/serial/by-id/, which is the same after a reboot.
      - ${PEGO_PORT:-/dev/ttyUSB0}:/dev/rs485
      - ${PEGO_PORT:-/dev/ttyUSB0}:/dev/ttyUSB0  # for a config.yaml that still names it so
    environment:
      TZ: ${TZ:-UTC}
    ports:
      - 127.0.0.1:8080:8080
    volumes:
      - ./config.yaml:/etc/pego-gateway/config.yaml:ro
      - state:/var/lib/pego-gateway
    init: true
    read_only: true
    tmpfs: /tmp
    cap_drop: [ALL]

volumes:
  broker:
  state:
