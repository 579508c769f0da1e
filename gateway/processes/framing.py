"""The messages of a conversation between two processes: lines of JSON, each with one key that names its kind."""

import json
from typing import Any

from gateway.errors import BadInput, Failure

Json = dict[str, Any]

LONGEST_LINE = 8 * 1024 * 1024
END = b'{"end": true}\n'


def pack(kind: str, content: Any) -> bytes:
    return json.dumps({kind: content}).encode() + b"\n"


def pack_failure(failure: Failure) -> bytes:
    return pack("failure", {"cause": failure.text or str(failure), "is_bad_input": isinstance(failure, BadInput)})


def unpack_failure(message: Json) -> Failure:
    return (BadInput if message["failure"]["is_bad_input"] else Failure)(message["failure"]["cause"])
