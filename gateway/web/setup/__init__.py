"""The pages that set a site up, at its first start and later. `gateway.setup` does their work, in jobs."""
