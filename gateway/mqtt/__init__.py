"""The broker's side: topics, the connection, publishing, commands and discovery."""
