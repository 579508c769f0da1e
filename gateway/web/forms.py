"""Reads what a POST sends, within limits."""

import asyncio
import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl

from aiohttp import BodyPartReader, MultipartReader, web
from aiohttp.http import HttpProcessingError
from multidict import MultiDict

from gateway.web.rendering import PageError
from gateway.web.state import SENT_FORM
from gateway.web.visitors import translator_for

LARGEST_FORM = 64 * 1024
_MOST_FIELDS = 1000
_TIMEOUT = 30.0  # The timeout holds for a whole form, and for each chunk of a file.
_CHUNK_SIZE = 256 * 1024
_OWN_PATH = re.compile(r"/(?:[\w-]+(?:/[\w-]+)*)?(?:\?[\w=&%.:+-]*)?", re.ASCII)
_MALFORMED = (ValueError, LookupError, AssertionError, RuntimeError, TimeoutError, HttpProcessingError)


class _Upload(NamedTuple):
    parts: MultipartReader
    file: BodyPartReader
    limit: int


_UPLOAD = web.RequestKey("upload", _Upload)


def form(request: web.Request) -> MultiDict[str]:
    fields: MultiDict[str] = request.get(SENT_FORM, MultiDict())
    return fields


def own_path(written: str | None) -> str:
    """Returns the path that a form leads back to, or "/" unless it is a page of this site."""
    return written if written and len(written) < 500 and _OWN_PATH.fullmatch(written) else "/"


async def read_form(request: web.Request, upload: int) -> None:
    """Reads the fields, which `form` then returns. A file is left unread, for `save_upload`."""
    if (request.content_length or 0) > LARGEST_FORM + upload:
        raise _too_large(request, upload or LARGEST_FORM)
    try:
        async with asyncio.timeout(_TIMEOUT):
            if upload and request.content_type == "multipart/form-data":
                request[SENT_FORM] = await _fields_before_the_file(request, upload)
            else:
                text = (await request.read()).decode()
                request[SENT_FORM] = MultiDict(parse_qsl(text, True, max_num_fields=_MOST_FIELDS, errors="strict"))
    except web.HTTPRequestEntityTooLarge:
        raise _too_large(request, LARGEST_FORM) from None
    except _MALFORMED:
        raise _unreadable(request) from None


async def save_upload(request: web.Request, path: Path) -> int:
    """Saves the form's file for its owner alone, and returns its size. A refused one is not left behind."""
    upload = request.get(_UPLOAD)
    if upload is None or not upload.file.filename:
        raise PageError(400, translator_for(request)._("Choose a file first."))
    try:
        with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            while chunk := await _next_chunk(request, upload):
                if file.tell() + len(chunk) > upload.limit:
                    raise _too_large(request, upload.limit)
                await asyncio.to_thread(file.write, chunk)
            return file.tell()
    except BaseException as error:
        path.unlink(missing_ok=True)
        if isinstance(error, OSError) and not isinstance(error, ConnectionError):
            sentence = translator_for(request)._("The gateway cannot store the file. Its disk may be full.")
            raise PageError(507, sentence) from None
        raise


async def _next_chunk(request: web.Request, upload: _Upload) -> bytes:
    try:
        async with asyncio.timeout(_TIMEOUT):
            if not (chunk := await upload.file.read_chunk(_CHUNK_SIZE)):
                await upload.parts.next()  # This call fails if the file was cut off.
            return chunk
    except _MALFORMED:
        raise _unreadable(request) from None


async def _fields_before_the_file(request: web.Request, limit: int) -> MultiDict[str]:
    fields = MultiDict[str]()
    parts = await request.multipart()
    size = 0
    while isinstance(part := await parts.next(), BodyPartReader):
        if part.filename is not None:
            request[_UPLOAD] = _Upload(parts, part, limit)
            break
        data = b""
        while chunk := await part.read_chunk():
            data += chunk
            size += len(chunk)
            if size > LARGEST_FORM:
                raise _too_large(request, LARGEST_FORM)
        fields.add(part.name or "", data.decode())
        if len(fields) > _MOST_FIELDS:
            raise _too_large(request, LARGEST_FORM)
    return fields


def _too_large(request: web.Request, limit: int) -> PageError:
    if limit >= 2**20:
        return PageError(
            413, translator_for(request)._("That is too large. The limit is {size} MB.", size=limit // 2**20)
        )
    return PageError(413, translator_for(request)._("That is too large. The limit is {size} kB.", size=limit // 1024))


def _unreadable(request: web.Request) -> PageError:
    return PageError(400, translator_for(request)._("The form did not arrive whole. Go back and send it again."))
