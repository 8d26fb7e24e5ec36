#include "util/postconf.h"
