/* See scratch.h. */
#include "policy/scratch.h"

#include <stdio.h>

char *scratch_path(const char *name)
{
    g_assert_cmpint(g_mkdir_with_parents(g_get_user_cache_dir(), 0700), ==, 0);
    return g_build_filename(g_get_user_cache_dir(), name, NULL);
}

void scratch_write(const char *name, const char *text)
{
    g_autofree char *path = scratch_path(name);
    g_autoptr(GString) content = g_string_new(text);

    g_string_replace(content, "{folder}", g_get_user_cache_dir(), 0);

    FILE *file = fopen(path, "w");

    g_assert_nonnull(file);
    fputs(content->str, file);
    g_assert_cmpint(fclose(file), ==, 0);
}

Config *scratch_config(const char *text)
{
    g_autofree char *path = scratch_path("test.conf");
    g_autoptr(GError) error = NULL;

    scratch_write("test.conf", text);

    Config *config = config_load(path, &error);

    g_assert_no_error(error);
    return config;
}
