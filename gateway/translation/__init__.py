"""What people read. It is kept as an id with arguments, and worded last, in the reader's language."""
