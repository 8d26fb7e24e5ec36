/* Any bytes as a .msg. What reads must write, and what we write must read back the same. */
#include "msg/msg.h"
#include "support/fuzz.h"
#include "support/model-equal.h"
#include "support/random-message.h"

enum {
    SEEDS = 24,
    MAX_SEED_SIZE = 32 * 1024
};

/* NULL past a limit. */
static GBytes *file_of(const MapiMessage *message)
{
    g_autoptr(Rope) rope = msg_write(message, NULL, NULL);

    return rope != NULL ? rope_flatten(rope) : NULL;
}

void fuzz_seeds(GPtrArray *seeds)
{
    g_autoptr(MapiMessage) empty = mapi_message_new();
    g_autoptr(MapiMessage) holder = mapi_message_new();

    mapi_take(mapi_message_add_attachment(holder)->props, PID_ATTACH_DATA, MAPI_OBJECT,
              (MapiValue){.bytes = file_of(empty)});
    g_ptr_array_add(seeds, file_of(holder));
    for (uint32_t seed = 0; seeds->len < SEEDS; seed++) {
        g_autoptr(MapiMessage) message = random_message(seed, RANDOM_EVERYTHING);
        g_autoptr(GBytes) file = file_of(message);

        if (g_bytes_get_size(file) <= MAX_SEED_SIZE)
            g_ptr_array_add(seeds, g_steal_pointer(&file));
    }
}

static MapiMessage *rewritten(const MapiMessage *message)
{
    g_autoptr(GBytes) file = file_of(message);
    g_autoptr(GError) error = NULL;
    MapiMessage *back = file != NULL ? msg_read(file, NULL, &error) : NULL;

    g_assert_no_error(error);
    return back;
}

void fuzz_one(GBytes *input)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(MapiMessage) message = msg_read(input, NULL, &error);

    g_assert_true((message == NULL) == (error != NULL));
    g_autoptr(MapiMessage) once = message != NULL ? rewritten(message) : NULL;
    g_autoptr(MapiMessage) twice = once != NULL ? rewritten(once) : NULL;

    if (twice != NULL)
        assert_model_equal(once, twice);
}
