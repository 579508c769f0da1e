"""The reasons why a user cannot be added or changed."""

from gateway.translation.text import Phrase

BAD_NAME = Phrase("user_bad_name", "A name needs 1 to {most} characters, on one line.")
BAD_PASSWORD = Phrase("user_bad_password", "A password needs {least} to {most} characters.")
NAME_TAKEN = Phrase("user_name_taken", "There is already a user named {name}. Choose another name.")
NO_SUCH_USER = Phrase("user_unknown", "There is no user named {name}.")
TOO_MANY = Phrase("user_too_many", "A site can have {most} users. Remove one first.")
