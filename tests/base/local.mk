c_tests += tests/base/test-base tests/base/test-vector
