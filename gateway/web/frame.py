"""All that a module of pages needs, under one import."""

from gateway.web.forms import form, save_upload
from gateway.web.login import add_first_user, language_names
from gateway.web.rendering import PageError, explain, is_refresh, redirect, render
from gateway.web.state import page
from gateway.web.visitors import set_language, translator, visitor

__all__ = [
    "PageError",
    "add_first_user",
    "explain",
    "form",
    "is_refresh",
    "language_names",
    "page",
    "redirect",
    "render",
    "save_upload",
    "set_language",
    "translator",
    "visitor",
]
