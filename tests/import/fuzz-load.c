/* Any bytes, taken as mail, give a .msg that gives them back. */
#include "original/random-mail.h"
#include "original/round-trip.h"
#include "support/fuzz.h"

void fuzz_seeds(GPtrArray *seeds)
{
    for (uint32_t seed = 0; seed < 120; seed += 2)
        g_ptr_array_add(seeds, random_mail(seed));
}

void fuzz_one(GBytes *input)
{
    g_bytes_unref(trip_file(input, NULL));
}
