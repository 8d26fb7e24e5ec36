/* See quantity.h. */
#include "util/quantity.h"

#include <glib.h>
#include <string.h>

typedef struct {
    Quantity quantity;
    uint64_t factor;
    const char *names[7]; /* the first is the one that we write */
} Unit;

static const Unit units[] = {
    {QUANTITY_COUNT, 1, {""}},
    {QUANTITY_BYTES, 1, {"", "B", "byte", "bytes"}},
    {QUANTITY_BYTES, UINT64_C(1) << 10, {"K", "KB", "KiB"}},
    {QUANTITY_BYTES, UINT64_C(1) << 20, {"M", "MB", "MiB"}},
    {QUANTITY_BYTES, UINT64_C(1) << 30, {"G", "GB", "GiB"}},
    {QUANTITY_BYTES, UINT64_C(1) << 40, {"T", "TB", "TiB"}},
    {QUANTITY_SECONDS, 1, {"s", "", "sec", "secs", "second", "seconds"}},
    {QUANTITY_SECONDS, 60, {"m", "min", "mins", "minute", "minutes"}},
    {QUANTITY_SECONDS, 3600, {"h", "hr", "hrs", "hour", "hours"}},
    {QUANTITY_SECONDS, 86400, {"d", "day", "days"}},
    {QUANTITY_SECONDS, 604800, {"w", "week", "weeks"}},
    {QUANTITY_SECONDS, 31557600, {"y", "year", "years"}}, /* 365.25 days */
};

static const Unit *find_unit(Quantity quantity, const char *name, size_t length)
{
    for (const Unit *unit = units; unit < units + G_N_ELEMENTS(units); unit++)
        for (const char *const *known = unit->names; *known != NULL; known++)
            if (unit->quantity == quantity && strlen(*known) == length &&
                g_ascii_strncasecmp(*known, name, length) == 0)
                return unit;
    return NULL;
}

/* Reads a number in hundredths. Three decimals are refused: 1.000 may mean a thousand. */
static bool read_hundredths(const char **text, uint64_t *hundredths)
{
    const char *p = *text;
    size_t digits = strspn(p, G_CSET_DIGITS);

    if (digits == 0 || !g_uint64_checked_mul(hundredths, g_ascii_strtoull(p, NULL, 10), 100))
        return false;
    p += digits;
    if (*p == '.') {
        digits = strspn(++p, G_CSET_DIGITS);
        if (digits == 0 || digits > 2 ||
            !g_uint64_checked_add(hundredths, *hundredths,
                                  g_ascii_strtoull(p, NULL, 10) * (digits == 1 ? 10 : 1)))
            return false;
        p += digits;
    }
    *text = p + strspn(p, " \t");
    return true;
}

bool quantity_parse(Quantity quantity, const char *text, uint64_t *amount)
{
    uint64_t total = 0;
    const char *p = text;

    do {
        bool first = p == text;
        uint64_t term;

        if (!read_hundredths(&p, &term))
            return false;

        size_t length = strspn(p, G_CSET_a_2_z G_CSET_A_2_Z);
        const Unit *unit = find_unit(quantity, p, length);

        p += length + strspn(p + length, " \t");
        /* Only a duration has several terms, and then each has its unit. */
        if (unit == NULL || (length == 0 && (!first || *p != '\0')) ||
            !g_uint64_checked_mul(&term, term, unit->factor) ||
            !g_uint64_checked_add(&total, total, term) || (unit->factor == 1 && term % 100 != 0))
            return false;
    } while (*p != '\0' && quantity == QUANTITY_SECONDS);
    *amount = total / 100;
    return *p == '\0';
}

char *quantity_format(Quantity quantity, uint64_t amount)
{
    const Unit *best = units;

    for (const Unit *unit = units; unit < units + G_N_ELEMENTS(units); unit++)
        if (unit->quantity == quantity && amount >= unit->factor && amount % unit->factor == 0)
            best = unit;
    return g_strdup_printf("%" G_GUINT64_FORMAT "%s", amount / best->factor, best->names[0]);
}
