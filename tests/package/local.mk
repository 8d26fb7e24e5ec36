EXTRA_DIST += tests/package/container
