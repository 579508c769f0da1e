format: 1
site: Corner shop
time_zone: Europe/Rome
state_dir: state
mqtt: {host: 127.0.0.1, port: 19400}
history: {interval: 2s, copy_to: /tmp/corner-shop/copies}
web: {port: 19403, url: "http://127.0.0.1:19403"}
notify:
  urls:
    - {url: "json://127.0.0.1:19401/owner", name: Owner, level: warning}
    - {url: "json://127.0.0.1:19401/technician", name: Technician, language: it, devices: [Freezer]}
reports:
  - {url: "mailto://127.0.0.1:19402?from=gateway@example.org&to=owner@example.org,gone@example.org", every: day}
poll: {alarms: 200ms, measurements: 400ms, settings: 1s}
buses:
  - port: socket://127.0.0.1:19404
    baud: 38400
    devices:
      - name: Freezer
        address: 1
        limits:
          - {above: -15}
          - {point: evaporator_temperature, above: -20, delay: 2s}
      - {name: Dairy, address: 2, limits: {delay: 4s, door: 10m}}
      - {name: Meat, address: 3}
      - {name: Fish, address: 4}
      - {name: Cellar, address: 5}
