/* See edit.h. */
#include "setup/edit.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/syntax.h"
#include "util/file.h"
#include "util/report.h"
#include "util/terminal.h"
#include "util/text.h"
#include "util/textfile.h"

/* Copies of configuration files, beside them, from which a change can be undone. */

/* Writes `content` under a temporary name, with the owner and mode of `model`, and renames it. */
static bool write_like(const char *path, GBytes *content, const char *model, GError **error)
{
    g_auto(FileDraft) draft = {0};
    struct stat status;
    const bool written =
        file_draft_open(&draft, path, PRIVATE_FILE_MODE) && stat(model, &status) == 0 &&
        fchown(draft.fd, status.st_uid, status.st_gid) == 0 &&
        fchmod(draft.fd, status.st_mode & ACCESSPERMS) == 0 &&
        file_write(draft.fd, g_bytes_get_data(content, NULL), g_bytes_get_size(content));

    if (!written || !file_draft_commit(&draft, FILE_DURABLE))
        return report_errno(error, errno, "cannot write %s", path);
    return true;
}

char *backup_name(const char *path, guint number)
{
    return g_strdup_printf("%s.before-mailscribe-%u", path, number);
}

guint backup_count(const char *path)
{
    for (guint count = 0;; count++) {
        g_autofree char *next = backup_name(path, count + 1);

        if (!g_file_test(next, G_FILE_TEST_EXISTS))
            return count;
    }
}

char *backup_make(const char *path, GError **error)
{
    g_autoptr(GBytes) content = textfile_read(path, error);
    g_autofree char *backup = backup_name(path, backup_count(path) + 1);

    if (content == NULL || !write_like(backup, content, path, error))
        return NULL;
    terminal_print("# Kept %s", backup);
    return g_steal_pointer(&backup);
}

bool backup_replace(const char *path, GBytes *content, GError **error)
{
    g_autofree char *real = realpath(path, NULL);

    return real != NULL ? write_like(real, content, real, error)
                        : report_errno(error, errno, "cannot write %s", path);
}

bool backup_restore(const char *backup, const char *path, GError **error)
{
    g_autoptr(GBytes) content = textfile_read(backup, error);

    return content != NULL && backup_replace(path, content, error);
}

/* Changes settings in the text of our configuration, and leaves all its other lines as they are. */

/* Line numbers, from 1; 0 where there is no such line. */
typedef struct {
    guint heading;
    guint after_heading; /* the next statement */
    guint setting;
} Place;

static GStrv split_lines(const char *text)
{
    g_autofree char *plain = text_with_newlines(text, "\n");

    return g_strsplit(plain, "\n", -1);
}

static Place find(const char *text, const char *section, const char *key)
{
    g_auto(GStrv) lines = split_lines(text);
    g_autoptr(GPtrArray) statements = syntax_parse(lines);
    Place place = {0};
    bool inside = false;

    for (guint i = 0; i < statements->len; i++) {
        const Statement *statement = statements->pdata[i];
        g_autofree char *name = g_strdup(statement->name != NULL ? statement->name : "");

        g_strdelimit(g_strstrip(name), "- ", '_');
        if (place.heading != 0 && place.after_heading == 0)
            place.after_heading = statement->line;
        if (statement->kind == STATEMENT_SECTION)
            inside = text_equal(name, section);
        if (inside && place.heading == 0)
            place.heading = statement->line;
        if (inside && statement->kind == STATEMENT_SETTING && text_equal(name, key))
            place.setting = statement->line;
    }
    return place;
}

char *config_edit_get(const char *text, const char *section, const char *key)
{
    g_auto(GStrv) lines = split_lines(text);
    g_autoptr(GPtrArray) statements = syntax_parse(lines);
    const guint line = find(text, section, key).setting;

    for (guint i = 0; i < statements->len; i++) {
        const Statement *statement = statements->pdata[i];

        if (statement->line == line && statement->kind == STATEMENT_SETTING) {
            char *value = g_strdup(statement->value);

            textfile_unquote(value);
            return value;
        }
    }
    return NULL;
}

static const char *line_end(const char *text)
{
    return strstr(text, "\r\n") != NULL ? "\r\n" : "\n";
}

char *config_edit_remove(const char *text, const char *section, const char *key)
{
    const char *newline = line_end(text);
    const guint line = find(text, section, key).setting;
    g_auto(GStrv) lines = split_lines(text);
    g_autofree char *heading = g_strconcat(newline, "[", section, "]", newline, NULL);
    GString *rest = g_string_new(NULL);

    for (guint i = 0; lines[i] != NULL; i++)
        if (i + 1 != line)
            g_string_append_printf(rest, "%s%s", lines[i], lines[i + 1] != NULL ? newline : "");
    if (g_str_has_suffix(rest->str, heading))
        g_string_truncate(rest, rest->len - strlen(heading));
    return g_string_free(rest, FALSE);
}

char *config_edit_set(const char *text, const char *section, const char *key, const char *value)
{
    const char *newline = line_end(text);
    const char *quote = strpbrk(value, "#;") != NULL ? "\"" : "";
    g_autofree char *setting = g_strconcat(key, " = ", quote, value, quote, NULL);
    g_auto(GStrv) lines = split_lines(text);
    Place place = find(text, section, key);

    if (place.heading == 0)
        return g_strconcat(text, newline, "[", section, "]", newline, setting, newline, NULL);

    /* The new line is indented like its neighbour, which would otherwise count as its rest. */
    guint neighbour = place.setting != 0 ? place.setting : place.after_heading;
    const char *model = neighbour != 0 ? lines[neighbour - 1] : "";
    g_autofree char *indent = g_strndup(model, strspn(model, " \t"));
    char **line = &lines[(place.setting != 0 ? place.setting : place.heading) - 1];
    g_autofree char *old = *line;

    *line = place.setting != 0 ? g_strconcat(indent, setting, NULL)
                               : g_strconcat(old, newline, indent, setting, NULL);
    return g_strjoinv(newline, lines);
}

/* Changes to Postfix's configuration, which postconf makes and people can paste. */

#define DEFAULT_CONFIG_DIR "/etc/postfix"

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

char *postfix_edits_commands(const GPtrArray *edits, const char *config_dir)
{
    g_autofree char *quoted_dir = g_shell_quote(config_dir);
    g_autofree char *program = g_str_equal(config_dir, DEFAULT_CONFIG_DIR)
                                   ? g_strdup("postconf")
                                   : g_strconcat("postconf -c ", quoted_dir, NULL);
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

bool postfix_edits_apply(const GPtrArray *edits, const char *config_dir, GError **error)
{
    g_autofree char *program = postconf_find_program();

    for (EditKind kind = 0; kind < EDIT_KINDS; kind++) {
        g_autoptr(GPtrArray) arguments = settings_of(edits, kind);

        if (arguments->len == 0)
            continue;
        g_ptr_array_insert(arguments, 0, (gpointer)flags[kind]);
        g_ptr_array_add(arguments, NULL);

        g_autofree char *output =
            postfix_run(program, config_dir, (const char *const *)arguments->pdata, error);

        if (output == NULL)
            return false;
    }
    return true;
}

bool postfix_edits_commit(const GPtrArray *edits, const char *config_dir, GError **error)
{
    g_autofree char *main_cf = g_build_filename(config_dir, "main.cf", NULL);
    g_autofree char *master_cf = g_build_filename(config_dir, "master.cf", NULL);
    g_autofree char *main_copy = backup_make(main_cf, error);
    g_autofree char *master_copy = main_copy != NULL ? backup_make(master_cf, error) : NULL;

    if (master_copy == NULL)
        return false;
    if (postfix_edits_apply(edits, config_dir, error))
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
        postfix_run(program, survey->config_dir, (const char *const[]){"reload", NULL}, error);

    if (output == NULL)
        g_prefix_error(error, "the changes are made, but Postfix still needs a reload: ");
    return output != NULL;
}
