"""What a failure of the connection to the broker means."""

import socket
import ssl

import aiomqtt

from gateway.config.schema import MqttConfig
from gateway.translation.phrases import broker_connection as phrases
from gateway.translation.text import Text

# Reason codes of MQTT 5. paho translates those of 3.1.1 into them.
FIRST_FAILURE = 0x80
_REFUSALS = {
    0x85: phrases.REFUSED_CLIENT_ID,
    0x86: phrases.REFUSED_PASSWORD,
    0x87: phrases.NOT_AUTHORISED,
    0x9A: phrases.REFUSED_RETAINED,
}


class ClosedAtOnce(aiomqtt.MqttError):
    pass


def reason_code(error: BaseException) -> int | None:
    code = getattr(error, "rc", None)
    return getattr(code, "value", code)


def why_lost(error: BaseException) -> Text:
    """With what the broker said as it ended the connection, if it said anything."""
    for each in (error, error.__cause__):
        if each and (reason_code(each) or 0) > FIRST_FAILURE:
            return phrases.ENDED(reason=str(getattr(each, "rc", "")).lower())
    return phrases.LOST()


def explain(error: BaseException, config: MqttConfig) -> tuple[str, Text]:
    """The kind of a failure to connect, and its likely cause with the fix."""
    where = config.where
    cause = error.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        return "certificate", phrases.UNTRUSTED(where=where, reason=cause.verify_message)
    if isinstance(cause, ssl.SSLError):
        return "tls", phrases.TLS_FAILED(where=where, reason=cause.reason)
    if isinstance(cause, socket.gaierror):
        return "name", phrases.UNKNOWN_NAME(host=config.host)
    if isinstance(error, aiomqtt.exceptions.MqttConnectError):
        if (code := reason_code(error) or 0) in _REFUSALS:
            return f"login {code}", _REFUSALS[code](where=where)
        return "refused", phrases.REFUSED(where=where, reason=str(error.rc).lower())
    if "WebSocket" in str(error):
        return "websocket", phrases.NO_WEBSOCKET(where=where)
    if isinstance(cause, OSError) and not isinstance(cause, TimeoutError):
        down = phrases.DOWN_WITH_TLS if config.tls else phrases.DOWN
        return "down", down(where=where, reason=cause.strerror or str(cause))
    if isinstance(error, ClosedAtOnce):
        return "closed", (phrases.CLOSED_WITH_TLS if config.tls else phrases.CLOSED)(where=where)
    return "silent", (phrases.SILENT_WITH_TLS if config.tls else phrases.SILENT)(where=where, reason=str(error))
