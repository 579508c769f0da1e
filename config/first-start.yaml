# The site's one config file. The page edits it, and so can you: docs/configuration.md has every key.
first_start: true  # the page asks for its one-time code; delete this line to set the site up by file
mqtt: false  # a broker, for Home Assistant or Node-RED
history: true  # temperature records
web:
  host: 0.0.0.0  # for phones on the shop's network
  port: 8080
