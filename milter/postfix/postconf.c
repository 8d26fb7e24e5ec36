/* See postconf.h. */
#include "postfix/postconf.h"

#include "util/text.h"
#include "util/textfile.h"

#include <string.h>

#define SEPARATORS ", \t"

enum {
    FIELD_NAME,
    FIELD_TYPE,
    FIELD_CHROOT = 4,
    FIELD_COMMAND = 7,
};

enum {
    /* Postfix's limit counts the envelope and its own headers too. */
    ENVELOPE_ROOM = 100 << 10,
    SIZE_STEP = 1 << 10,
};

char *postconf_find_program(void)
{
    char *program = g_find_program_in_path("postconf");

    return program != NULL ? program : g_find_program_in_path("/usr/sbin/postconf");
}

char *postfix_run(const char *program, const char *folder, const char *const *arguments,
                  GError **error)
{
    g_autoptr(GStrvBuilder) builder = g_strv_builder_new();
    g_autofree char *output = NULL;
    g_autofree char *complaint = NULL;
    int status;

    g_strv_builder_add(builder, program);
    if (folder != NULL)
        g_strv_builder_add_many(builder, "-c", folder, NULL);
    g_strv_builder_addv(builder, (const char **)arguments);

    g_auto(GStrv) argv = g_strv_builder_end(builder);

    if (!g_spawn_sync(NULL, argv, NULL, G_SPAWN_DEFAULT, NULL, NULL, &output, &complaint, &status,
                      error))
        return NULL;
    if (status == 0)
        return g_steal_pointer(&output);

    g_autofree char *line = text_one_line(complaint);

    g_set_error(error, G_SPAWN_ERROR, G_SPAWN_ERROR_FAILED, "%s failed: %s", program,
                line[0] != '\0' ? line : "see the mail log");
    return NULL;
}

static void add_parameters(Postconf *postconf, GStrv lines)
{
    for (; *lines != NULL; lines++) {
        const char *equals = strstr(*lines, " =");

        if (equals != NULL)
            g_hash_table_insert(postconf->parameters, g_strndup(*lines, (size_t)(equals - *lines)),
                                g_strstrip(g_strdup(equals + 2)));
    }
}

static void service_free(gpointer data)
{
    PostfixService *service = data;

    g_free(service->name);
    g_free(service->command);
    g_free(service->arguments);
    g_free(service);
}

static void add_services(Postconf *postconf, GStrv lines)
{
    /* "-" in the chroot column meant yes before compatibility level 1. */
    bool chroot_by_default = postconf_get(postconf, NULL, "compatibility_level")[0] == '0';

    for (; *lines != NULL; lines++) {
        g_auto(GStrv) fields = textfile_split(*lines, " \t");

        if (g_strv_length(fields) <= FIELD_COMMAND)
            continue;

        PostfixService *service = g_new(PostfixService, 1);
        char chroot = fields[FIELD_CHROOT][0];

        service->name = g_strconcat(fields[FIELD_NAME], "/", fields[FIELD_TYPE], NULL);
        service->command = g_strdup(fields[FIELD_COMMAND]);
        service->arguments = g_strjoinv(" ", fields + FIELD_COMMAND + 1);
        service->chrooted = chroot == 'y' || (chroot == '-' && chroot_by_default);
        g_ptr_array_add(postconf->services, service);
    }
}

/* postconf's options for main.cf, for the -o settings of master.cf, and for its services. */
static const char *const scope_flags[][3] = {
    [POSTCONF_EXPANDED] = {"-x", "-Px", "-M"},
    [POSTCONF_AS_WRITTEN] = {"-n", "-P", "-M"},
    [POSTCONF_MAIN_ONLY] = {"-x"},
    [POSTCONF_DEFAULTS] = {"-d"},
};

Postconf *postconf_read(const char *folder, PostconfScope scope, GError **error)
{
    static void (*const add[])(Postconf *, GStrv) = {add_parameters, add_parameters, add_services};
    g_autofree char *program = postconf_find_program();
    g_autoptr(Postconf) postconf = g_new(Postconf, 1);

    postconf->parameters = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    postconf->services = g_ptr_array_new_with_free_func(service_free);
    if (program == NULL) {
        g_set_error(error, G_SPAWN_ERROR, G_SPAWN_ERROR_NOENT, "there is no postconf command");
        return NULL;
    }
    for (size_t i = 0; i < G_N_ELEMENTS(add) && scope_flags[scope][i] != NULL; i++) {
        const char *const arguments[] = {scope_flags[scope][i], NULL};
        g_autofree char *output = postfix_run(program, folder, arguments, error);

        if (output == NULL)
            return NULL;

        g_auto(GStrv) lines = g_strsplit(output, "\n", -1);

        add[i](postconf, lines);
    }
    return g_steal_pointer(&postconf);
}

void postconf_free(Postconf *postconf)
{
    g_hash_table_unref(postconf->parameters);
    g_ptr_array_unref(postconf->services);
    g_free(postconf);
}

static const char *find_override(const Postconf *postconf, const PostfixService *service,
                                 const char *name)
{
    g_autofree char *key = service != NULL ? g_strconcat(service->name, "/", name, NULL) : NULL;

    return key != NULL ? g_hash_table_lookup(postconf->parameters, key) : NULL;
}

const char *postconf_get(const Postconf *postconf, const PostfixService *service, const char *name)
{
    const char *value = find_override(postconf, service, name);

    if (value == NULL)
        value = g_hash_table_lookup(postconf->parameters, name);
    return value != NULL ? value : "";
}

bool postconf_overrides(const Postconf *postconf, const PostfixService *service, const char *name)
{
    return find_override(postconf, service, name) != NULL;
}

bool postconf_has_item(const Postconf *postconf, const PostfixService *service, const char *name,
                       const char *item)
{
    g_auto(GStrv) items = postconf_split(postconf_get(postconf, service, name));

    return g_strv_contains((const char *const *)items, item);
}

GStrv postconf_split(const char *list)
{
    g_autoptr(GStrvBuilder) items = g_strv_builder_new();

    for (const char *p = list; *(p += strspn(p, SEPARATORS)) != '\0';) {
        const char *start = p;

        for (int depth = 0; *p != '\0' && (depth > 0 || strchr(SEPARATORS, *p) == NULL); p++)
            depth += (*p == '{') - (*p == '}');

        g_autofree char *item = g_strndup(start, (size_t)(p - start));

        g_strv_builder_add(items, item);
    }
    return g_strv_builder_end(items);
}

uint64_t postconf_fitting_size(const char *message_size_limit)
{
    uint64_t limit = g_ascii_strtoull(message_size_limit, NULL, 10);
    uint64_t room = limit - MIN(limit / 10, ENVELOPE_ROOM);

    return room < SIZE_STEP ? room : room - room % SIZE_STEP;
}
