"""The reasons why the gateway cannot use its broker."""

from gateway.translation.text import Phrase

UNTRUSTED = Phrase(
    "broker_connection.untrusted",
    "The certificate of {where} is not trusted ({reason})",
    fix="Name its CA in tls.ca_file, use the host name that is in the certificate, and check this machine's clock",
)
TLS_FAILED = Phrase(
    "broker_connection.tls_failed",
    "TLS with {where} failed ({reason})",
    fix="Check the port, and tls.cert_file if one is needed",
)
UNKNOWN_NAME = Phrase(
    "broker_connection.unknown_name", "The name {host} cannot be looked up", fix="Check mqtt.host and the network"
)
REFUSED_CLIENT_ID = Phrase(
    "broker_connection.refused_client_id",
    "{where} refused the client id",
    fix="Set mqtt.client_id to the one that the broker issued",
)
REFUSED_PASSWORD = Phrase(
    "broker_connection.refused_password",
    "{where} refused the login (bad user name or password)",
    fix="Check the username and the password",
)
NOT_AUTHORISED = Phrase(
    "broker_connection.not_authorised",
    "{where} refused the login (not authorised)",
    fix="Check the username and the password, and mqtt.client_id if the broker issues ids",
)
REFUSED_RETAINED = Phrase(
    "broker_connection.refused_retained", "{where} refused retained messages", fix="Set mqtt.retain to false"
)
REFUSED = Phrase("broker_connection.refused", "{where} refused the connection ({reason})", fix="See the broker's log")
NO_WEBSOCKET = Phrase(
    "broker_connection.no_websocket",
    "{where} does not take a WebSocket there",
    fix="Check the URL's port and path, and ws or wss",
)
DOWN = Phrase(
    "broker_connection.down",
    "The gateway cannot connect to {where} ({reason})",
    fix="Check mqtt.host, mqtt.port and that the broker runs",
)
DOWN_WITH_TLS = Phrase(
    "broker_connection.down_with_tls",
    "The gateway cannot connect to {where} ({reason})",
    fix="Check mqtt.host, that the broker runs, and that mqtt.port is its TLS port",
)
CLOSED = Phrase(
    "broker_connection.closed",
    "{where} closes the connection at once",
    fix="Check whether it wants TLS on this port (tls: true), admits only certain client ids (mqtt.client_id), "
    "has no retained messages (mqtt.retain: false), or takes only WebSockets (ws://)",
)
CLOSED_WITH_TLS = Phrase(
    "broker_connection.closed_with_tls",
    "{where} closes the connection at once",
    fix="Check whether it wants a client certificate (tls.cert_file), admits only certain client ids (mqtt.client_id), "
    "has no retained messages (mqtt.retain: false), or takes only WebSockets (wss://)",
)
SILENT = Phrase(
    "broker_connection.silent",
    "{where} does not answer ({reason})",
    fix="Check whether the broker hangs, is out of reach, or wants TLS on this port (tls: true)",
)
SILENT_WITH_TLS = Phrase(
    "broker_connection.silent_with_tls",
    "{where} does not answer ({reason})",
    fix="Check whether the broker hangs, is out of reach, or wants a client certificate (tls.cert_file)",
)
LOST = Phrase("broker_connection.lost", "The connection was lost")
ENDED = Phrase("broker_connection.ended", "The connection was lost (the broker says: {reason})")
NO_COMMANDS = Phrase(
    "broker_connection.no_commands",
    "A test message to {topic} did not come back, so the subscription to commands seems forbidden",
    fix="Let this user read and write {base}/# in the broker's ACL",
)
ONLY_QOS_0 = Phrase(
    "broker_connection.only_qos_0",
    "The broker takes only QoS 0, so an event, a command or its result can be lost when a connection breaks. "
    "What stands is still published again at each connection",
    fix="To have every event delivered, allow QoS 1 on the broker (max_qos in Mosquitto)",
)
