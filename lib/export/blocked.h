/*
 * The file types that do not come out of a winmail.dat. A site's filters see only winmail.dat, so
 * unwrapping a program would carry it past them.
 */
#ifndef EXPORT_BLOCKED_H
#define EXPORT_BLOCKED_H

#include "export/content.h"

/* A list of types, which remembers those that it has found. One thread uses it at a time. */
typedef struct Blocklist Blocklist;

/* `items` are MailscribeConvertOptions.blocked_types. The caller owns the result. */
Blocklist *export_blocklist_new(const char *const *items, GError **error);
void export_blocklist_free(Blocklist *list);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Blocklist, export_blocklist_free)

/*
 * Takes the blocked files out of `content`, at every depth. What cannot be edited, such as signed
 * mail or an attached .eml file, goes as a whole. Returns whether there were any.
 */
bool export_blocklist_withhold(Blocklist *list, Content *content);
/* Whether a file with no other name and no declared type is blocked. */
bool export_blocklist_has_file(Blocklist *list, const char *name, GBytes *data);

/* The first few types that it has found, as "exe, js", or NULL. The caller frees the result. */
char *export_blocklist_found(const Blocklist *list);

#endif
