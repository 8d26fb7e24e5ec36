c_tests += tests/api/test-api
