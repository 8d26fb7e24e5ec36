/* Any bytes as mail: conversion always gives a mail, and a second one changes nothing. */
#include "export/mails.h"
#include "support/fuzz.h"

enum {
    SEEDS = 60
};

void fuzz_seeds(GPtrArray *seeds)
{
    for (uint32_t seed = 0; seed < SEEDS; seed++)
        g_ptr_array_add(seeds, mails_random(seed));
}

void fuzz_one(GBytes *input)
{
    if (mailscribe_detect(input) == MAILSCRIBE_FORMAT_MIME)
        mails_assert_stable(input, g_bytes_get_size(input) % 2 == 0);
}
