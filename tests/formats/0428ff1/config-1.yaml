buses:
- baud: 38400
  devices:
  - access: operate
    address: 1
    name: Freezer
  - access: operate
    address: 2
    name: Dairy
  parity: none
  port: socket://127.0.0.1:41577
  timeout: 500ms
history:
  interval: 5s
mqtt:
  host: 127.0.0.1
  port: 20000
notify:
  urls:
  - level: warning
    url: json://127.0.0.1:20001/phone
poll:
  alarms: 100ms
  measurements: 200ms
  settings: 500ms
site: Old shop
