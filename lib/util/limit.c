/* See limit.h. */
#include "util/limit.h"

#include <inttypes.h>

#include "util/report.h"

#define LIMIT_ROW(symbol, name, value) {name, value},
static const struct {
    const char *name;
    uint64_t value;
} limits[] = {LIMITS(LIMIT_ROW)};

uint64_t limit_value(Limit limit)
{
    return limits[limit].value;
}

bool limit_check(Limit limit, uint64_t amount, GError **error)
{
    if (amount <= limits[limit].value)
        return true;
    return report_error(error, MAILSCRIBE_ERROR_LIMIT, "the limit %s (%" PRIu64 ") is exceeded",
                        limits[limit].name, limits[limit].value);
}

bool limit_is_error(const GError *error)
{
    return g_error_matches(error, report_domain(), MAILSCRIBE_ERROR_LIMIT);
}
