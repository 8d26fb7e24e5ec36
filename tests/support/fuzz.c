/* libFuzzer's entry points, in terms of fuzz.h. */
#include "support/fuzz.h"

#include <mailscribe.h>

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void write_seeds(const char *folder)
{
    g_autoptr(GPtrArray) seeds = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);

    fuzz_seeds(seeds);
    for (guint i = 0; i < seeds->len; i++) {
        g_autofree char *path = g_strdup_printf("%s/seed-%u", folder, i);
        g_autoptr(GError) error = NULL;
        size_t size;
        const char *data = g_bytes_get_data(seeds->pdata[i], &size);

        g_file_set_contents(path, size > 0 ? data : "", (gssize)size, &error);
        g_assert_no_error(error);
    }
}

int LLVMFuzzerInitialize(int *argc G_GNUC_UNUSED, char ***argv G_GNUC_UNUSED)
{
    const char *folder = g_getenv("MAILSCRIBE_FUZZ_SEEDS");

    /* Bad input must not even make GLib complain. */
    g_log_set_always_fatal(G_LOG_LEVEL_CRITICAL | G_LOG_LEVEL_WARNING);
    mailscribe_init();
    mailscribe_preload();
    if (folder != NULL)
        write_seeds(folder);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autoptr(GBytes) input = g_bytes_new(data, size);

    fuzz_one(input);
    return 0;
}
