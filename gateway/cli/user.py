import sys
from pathlib import Path

import click

from gateway.cli.options import config_option
from gateway.config.loading import load_site
from gateway.errors import BadInput
from gateway.users.accounts import LONGEST_PASSWORD, ROLES, Role, Users, new_user


@click.group()
def user() -> None:
    """The users of the page. A change holds at once, with no reload."""


@user.command()
@config_option
@click.argument("name")
@click.option("--role", type=click.Choice(ROLES, case_sensitive=False), help="What the user may do.")
def add(config_path: Path, name: str, role: Role | None) -> None:
    """Add a user, or give one who exists a new password. The password is asked for, or read from a pipe."""
    users = _users(config_path)
    if known := users.find(name):
        password_hash = new_user(name, known.role, _password()).password_hash
        changed = users.change(name, role=role, password_hash=password_hash)
        click.echo(f"{changed.name} ({changed.role}) has a new password, and is logged out everywhere")
    elif role:
        added = new_user(name, role, _password())
        users.add(added)
        click.echo(f"Added {added.name} as {added.role}")
    else:
        raise BadInput("a new user needs a role; add --role viewer, --role operator or --role installer")


@user.command()
@config_option
@click.argument("name")
def remove(config_path: Path, name: str) -> None:
    """Remove a user, whose logins then end."""
    _users(config_path).remove(name)
    click.echo(f"Removed {name}")


@user.command("list")
@config_option
def list_users(config_path: Path) -> None:
    """Show each user's name and role."""
    users = _users(config_path).all()
    width = max((len(each.name) for each in users), default=0)
    for each in users:
        click.echo(f"{each.name:{width}}  {each.role}")
    if not users:
        click.echo("There are no users; add one with 'pego-gateway user add NAME --role installer'", err=True)


def _users(config_path: Path) -> Users:
    return Users(load_site(config_path).database.parent)


def _password() -> str:
    if sys.stdin.isatty():
        return str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    try:
        return sys.stdin.buffer.readline(8 * LONGEST_PASSWORD).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise BadInput("the password from the pipe is not UTF-8; type it in a terminal instead") from None
