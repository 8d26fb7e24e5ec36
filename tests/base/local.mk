c_tests += tests/base/test-base tests/base/test-charset tests/base/test-vector
