/* Numbers with units, as people type them: 25M, 1.5 GB, 90, 5m, 1h 30min. */
#ifndef UTIL_QUANTITY_H
#define UTIL_QUANTITY_H

#include <stdbool.h>
#include <stdint.h>

typedef enum {
    QUANTITY_COUNT,
    QUANTITY_BYTES,
    QUANTITY_SECONDS,
} Quantity;

bool quantity_parse(Quantity quantity, const char *text, uint64_t *amount);
/* In the largest unit that leaves a whole number. The caller frees the result. */
char *quantity_format(Quantity quantity, uint64_t amount);

#endif
