"""The texts that people read. Each is kept as an id with arguments, and is worded last, in the reader's language."""
