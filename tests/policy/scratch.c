/* See scratch.h. */
#include "policy/scratch.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    OPEN_FOLDERS = 4
};

static char *folder;

static int remove_entry(const char *path, const struct stat *status G_GNUC_UNUSED,
                        int type G_GNUC_UNUSED, struct FTW *place G_GNUC_UNUSED)
{
    return remove(path);
}

static void remove_folder(void)
{
    nftw(folder, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS);
    g_free(folder);
}

char *scratch_path(const char *name)
{
    if (folder == NULL) {
        folder = g_dir_make_tmp("mailscribe-XXXXXX", NULL);
        g_assert_nonnull(folder);
        atexit(remove_folder);
    }
    return g_build_filename(folder, name, NULL);
}

void scratch_write(const char *name, const char *text)
{
    g_autofree char *path = scratch_path(name);
    g_autoptr(GString) content = g_string_new(text);

    g_string_replace(content, "{folder}", folder, 0);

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
