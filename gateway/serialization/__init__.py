"""Typed values as JSON: the codec for messages between processes, and the declarations of stored state."""
