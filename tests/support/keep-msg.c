/*
 * The C tests are linked with --wrap=msg_write, so that every .msg that they write lands in the
 * folder MAILSCRIBE_MSG_FOLDER, for the independent checker in msgfile.py.
 */
#include "msg/msg.h"

#include <errno.h>

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
Rope *__real_msg_write(const MapiMessage *message, GPtrArray *warnings, GError **error);
Rope *__wrap_msg_write(const MapiMessage *message, GPtrArray *warnings, GError **error);

Rope *__wrap_msg_write(const MapiMessage *message, GPtrArray *warnings, GError **error)
{
    Rope *rope = __real_msg_write(message, warnings, error);
    const char *folder = g_getenv("MAILSCRIBE_MSG_FOLDER");

    if (rope == NULL || folder == NULL)
        return rope;
    g_autoptr(GBytes) file = rope_flatten(rope);
    g_autofree char *path = g_strdup_printf("%s/%s-%08x.msg", folder, program_invocation_short_name,
                                            g_bytes_hash(file));

    g_mkdir_with_parents(folder, 0700);
    g_assert_true(g_file_set_contents_full(path, g_bytes_get_data(file, NULL),
                                           (gssize)g_bytes_get_size(file), G_FILE_SET_CONTENTS_NONE,
                                           0600, NULL));
    return rope;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
