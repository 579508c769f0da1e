"""The screens that set a site up, at its first start and later.

One screen is one module in `screens` and its template. The module holds the screen's routes, a dataclass of the values
that it shows, a job that reads them from the config, and a job that saves the form. `screens.broker` is an example.

The routes run in the page's process, which never reads the config's secrets and never loads pydantic. The jobs run in
the settings' worker. Both import the screen's module, so a function imports what is heavy inside its own body.
"""
