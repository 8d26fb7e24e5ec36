c_tests +=
