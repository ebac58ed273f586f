"""IPOPT's options, statuses, scaling factors and log, for every host that stands in for it."""
