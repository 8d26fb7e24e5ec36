/* See postfix-edit.h. */
#include "setup/postfix-edit.h"

#include <string.h>

#define DEFAULT_FOLDER "/etc/postfix"

typedef struct {
    EditKind kind;
    char *setting; /* name=value, as postconf takes it */
} Edit;

static const char *const flags[EDIT_KINDS] = {"-M", "-P", "-e"};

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
    g_autofree char *setting = service != NULL ? g_strdup_printf("%s/%s=%s", service, name, value)
                                               : g_strdup_printf("%s=%s", name, value);

    add(edits, service != NULL ? EDIT_OVERRIDE : EDIT_MAIN, setting);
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
