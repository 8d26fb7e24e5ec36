EXTRA_DIST += tests/clients/thunderbird.js
