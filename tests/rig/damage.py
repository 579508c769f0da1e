"""What a dying card does to a database."""

import contextlib
import sqlite3

PAGE = 4096


def overwrite(data, number, content=bytes(PAGE)):
    return data[: (number - 1) * PAGE] + content + data[number * PAGE :]


def zero_a_page_of_readings(path):
    """A leaf in the middle of the table `samples`. It returns what the file then holds."""
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA wal_checkpoint")
        (number,) = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = 'samples'").fetchone()
    with path.open("r+b") as file:
        while True:
            file.seek((number - 1) * PAGE)
            if (page := file.read(PAGE))[0] != 2:  # it is no interior page
                break
            pointer = 12 + int.from_bytes(page[3:5]) // 2 * 2
            cell = int.from_bytes(page[pointer : pointer + 2])
            number = int.from_bytes(page[cell : cell + 4])
        file.seek((number - 1) * PAGE)
        file.write(bytes(PAGE))
    return path.read_bytes()
