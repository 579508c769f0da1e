"""Explains why the connection to the broker failed or ended."""

import socket
import ssl
from typing import NamedTuple

import aiomqtt

from gateway.config.schema import MqttConfig
from gateway.translation.phrases import broker_connection as phrases
from gateway.translation.text import Text

# These are reason codes of MQTT 5. paho translates those of 3.1.1 into them.
FIRST_FAILURE = 0x80
_REFUSALS = {
    0x85: phrases.REFUSED_CLIENT_ID,
    0x86: phrases.REFUSED_PASSWORD,
    0x87: phrases.NOT_AUTHORISED,
    0x9A: phrases.REFUSED_RETAINED,
}


class ClosedAtOnce(aiomqtt.MqttError):
    """The broker closed the connection before it answered CONNECT."""


class ConnectFailure(NamedTuple):
    """The reason why an attempt to connect failed."""

    kind: str  # Failures of the same kind in a row are logged once.
    text: Text  # The text names the likely cause and its fix.
    needs_reconfiguring: bool = False  # The login or the certificate was rejected, so a quick retry is of no use.


def reason_code(error: BaseException) -> int | None:
    code = getattr(error, "rc", None)
    return getattr(code, "value", code)


def explain_disconnect(error: BaseException) -> Text:
    """Says that the connection was lost, with the broker's reason if it gave one."""
    for each in (error, error.__cause__):
        if each and (reason_code(each) or 0) > FIRST_FAILURE:
            return phrases.ENDED(reason=str(getattr(each, "rc", "")).lower())
    return phrases.LOST()


def explain_connect_failure(error: BaseException, config: MqttConfig) -> ConnectFailure:
    where = config.where
    cause = error.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        text = phrases.UNTRUSTED(where=where, reason=cause.verify_message)
        return ConnectFailure("certificate", text, needs_reconfiguring=True)
    if isinstance(cause, ssl.SSLError):
        return ConnectFailure("tls", phrases.TLS_FAILED(where=where, reason=cause.reason))
    if isinstance(cause, socket.gaierror):
        return ConnectFailure("name", phrases.UNKNOWN_NAME(host=config.host))
    if isinstance(error, aiomqtt.exceptions.MqttConnectError):
        code = reason_code(error) or 0
        if code in _REFUSALS:
            return ConnectFailure(f"login {code}", _REFUSALS[code](where=where), needs_reconfiguring=True)
        return ConnectFailure("refused", phrases.REFUSED(where=where, reason=str(error.rc).lower()))
    if "WebSocket" in str(error):
        return ConnectFailure("websocket", phrases.NO_WEBSOCKET(where=where))
    if isinstance(cause, OSError) and not isinstance(cause, TimeoutError):
        phrase = phrases.DOWN_WITH_TLS if config.tls else phrases.DOWN
        return ConnectFailure("down", phrase(where=where, reason=cause.strerror or str(cause)))
    if isinstance(error, ClosedAtOnce):
        phrase = phrases.CLOSED_WITH_TLS if config.tls else phrases.CLOSED
        return ConnectFailure("closed", phrase(where=where))
    phrase = phrases.SILENT_WITH_TLS if config.tls else phrases.SILENT
    return ConnectFailure("silent", phrase(where=where, reason=str(error)))
