/* See postfix-edit.h. */
#include "setup/postfix-edit.h"

#include "setup/backup.h"

#include <string.h>

#define DEFAULT_FOLDER "/etc/postfix"

/* In the order in which they are made: main.cf, which all services inherit, changes last. */
typedef enum {
    EDIT_SERVICE,  /* a line of master.cf */
    EDIT_OVERRIDE, /* a "-o name=value" in master.cf */
    EDIT_REMOVE_OVERRIDE,
    EDIT_REMOVE_SERVICE,
    EDIT_MAIN,
    EDIT_REMOVE_MAIN,
    EDIT_KINDS
} EditKind;

typedef struct {
    EditKind kind;
    char *setting; /* name=value, as postconf takes it */
} Edit;

static const char *const flags[EDIT_KINDS] = {"-M", "-P", "-PX", "-MX", "-e", "-X"};

static void edit_free(gpointer data)
{
    g_free(((Edit *)data)->setting);
    g_free(data);
}

GPtrArray *postfix_edits_new(void)
{
    return g_ptr_array_new_with_free_func(edit_free);
}

static void add(GPtrArray *edits, EditKind kind, const char *setting)
{
    size_t through_equals = strcspn(setting, "=") + 1;

    for (guint i = 0; i < edits->len; i++)
        if (strncmp(((const Edit *)edits->pdata[i])->setting, setting, through_equals) == 0)
            return;

    Edit *edit = g_new(Edit, 1);

    *edit = (Edit){kind, g_strdup(setting)};
    g_ptr_array_add(edits, edit);
}

void postfix_edits_set(GPtrArray *edits, const char *service, const char *name, const char *value)
{
    g_autofree char *key = service != NULL ? g_strconcat(service, "/", name, NULL) : g_strdup(name);
    const bool in_master = strchr(key, '/') != NULL;

    if (value == NULL) {
        add(edits, in_master ? EDIT_REMOVE_OVERRIDE : EDIT_REMOVE_MAIN, key);
        return;
    }

    g_autofree char *setting = g_strconcat(key, "=", value, NULL);

    add(edits, in_master ? EDIT_OVERRIDE : EDIT_MAIN, setting);
}

void postfix_edits_remove_service(GPtrArray *edits, const char *service)
{
    add(edits, EDIT_REMOVE_SERVICE, service);
}

void postfix_edits_add_service(GPtrArray *edits, const char *name, const char *fields)
{
    g_autofree char *setting = g_strdup_printf("%s/unix=%s unix %s", name, name, fields);

    add(edits, EDIT_SERVICE, setting);
}

void postfix_edits_add_all(GPtrArray *edits, const GPtrArray *more)
{
    for (guint i = 0; i < more->len; i++) {
        const Edit *edit = more->pdata[i];

        add(edits, edit->kind, edit->setting);
    }
}

/* The settings of one kind, borrowed from `edits`. The caller owns the array. */
static GPtrArray *settings_of(const GPtrArray *edits, EditKind kind)
{
    GPtrArray *settings = g_ptr_array_new();

    for (guint i = 0; i < edits->len; i++)
        if (((const Edit *)edits->pdata[i])->kind == kind)
            g_ptr_array_add(settings, ((const Edit *)edits->pdata[i])->setting);
    return settings;
}

char *postfix_edits_commands(const GPtrArray *edits, const char *folder)
{
    g_autofree char *quoted_folder = g_shell_quote(folder);
    g_autofree char *program = g_str_equal(folder, DEFAULT_FOLDER)
                                   ? g_strdup("postconf")
                                   : g_strconcat("postconf -c ", quoted_folder, NULL);
    g_autoptr(GString) lines = g_string_new(NULL);

    for (EditKind kind = 0; kind < EDIT_KINDS; kind++) {
        g_autoptr(GPtrArray) settings = settings_of(edits, kind);

        for (guint i = 0; i < settings->len; i++) {
            g_autofree char *quoted = g_shell_quote(settings->pdata[i]);

            g_string_append_printf(lines, "\n%s %s %s", program, flags[kind], quoted);
        }
    }
    return lines->len > 0 ? g_strdup(lines->str + 1) : NULL;
}

bool postfix_edits_apply(const GPtrArray *edits, const char *folder, GError **error)
{
    g_autofree char *program = postconf_find_program();

    for (EditKind kind = 0; kind < EDIT_KINDS; kind++) {
        g_autoptr(GPtrArray) arguments = settings_of(edits, kind);

        if (arguments->len == 0)
            continue;
        g_ptr_array_insert(arguments, 0, (gpointer)flags[kind]);
        g_ptr_array_add(arguments, NULL);

        g_autofree char *output =
            postfix_run(program, folder, (const char *const *)arguments->pdata, error);

        if (output == NULL)
            return false;
    }
    return true;
}

bool postfix_edits_commit(const GPtrArray *edits, const char *folder, GError **error)
{
    g_autofree char *main_cf = g_build_filename(folder, "main.cf", NULL);
    g_autofree char *master_cf = g_build_filename(folder, "master.cf", NULL);
    g_autofree char *main_copy = backup_make(main_cf, error);
    g_autofree char *master_copy = main_copy != NULL ? backup_make(master_cf, error) : NULL;

    if (master_copy == NULL)
        return false;
    if (postfix_edits_apply(edits, folder, error))
        return true;

    bool restored = backup_restore(main_copy, main_cf, NULL);

    restored &= backup_restore(master_copy, master_cf, NULL);
    g_prefix_error(error, restored ? "Postfix's files are as they were: "
                                   : "copy Postfix's files back from those that were kept: ");
    return false;
}

bool postfix_reload(const Survey *survey, GError **error)
{
    if (!survey_postfix_runs(survey))
        return true;

    g_autofree char *program = g_build_filename(
        postconf_get(survey->postconf, NULL, "command_directory"), "postfix", NULL);
    g_autofree char *output =
        postfix_run(program, survey->folder, (const char *const[]){"reload", NULL}, error);

    if (output == NULL)
        g_prefix_error(error, "the changes are made, but Postfix still needs a reload: ");
    return output != NULL;
}
