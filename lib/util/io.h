/* The former name of what file.h has. */
#include "util/file.h"

#define io_read_all file_read_message
