"""The numbering of Modbus: the addresses of devices, and the places of their data.

Modbus has four tables, each numbered from 0. A *location* is one number for both the table and the place in it.
A holding register's location is its own number, so a model that has no other table never meets the difference.
"""

from typing import Literal, get_args

ModbusTable = Literal["holding", "input", "coil", "discrete"]

MAX_ADDRESS = 247
OWN_PORT_ADDRESSES = (255, 0)  # The Modbus TCP guide gives these to a device with its own network port.

TABLES: tuple[ModbusTable, ...] = get_args(ModbusTable)
_TABLE_SPACING = 100_000  # This is above 65536, so that no block runs from one table into the next.
_NAMES = {"holding": "register", "input": "input register", "coil": "coil", "discrete": "discrete input"}


def locate(table: ModbusTable, number: int) -> int:
    return TABLES.index(table) * _TABLE_SPACING + number


def table_and_number(location: int) -> tuple[ModbusTable, int]:
    index, number = divmod(location, _TABLE_SPACING)
    return TABLES[index], number


def spell_location(location: int) -> str:
    """Returns a location in English, such as `register 768` or `coil 3`."""
    table, number = table_and_number(location)
    return f"{_NAMES[table]} {number}"
