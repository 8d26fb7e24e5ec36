/* The former name of report_errno. */
#include "util/report.h"

#define system_failure report_errno
