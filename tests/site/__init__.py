"""A whole site on a virtual clock, from the controllers to the phones."""
