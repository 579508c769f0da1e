"""The pages that set a site up, at its first start and later. `gateway.web.setup` does their work, in jobs."""
