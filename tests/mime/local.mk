c_tests += tests/mime/test-html tests/mime/test-scan
