c_tests += tests/mapi/test-model
